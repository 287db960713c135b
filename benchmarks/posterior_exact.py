"""`posterior` against the exact posterior of nineteen time-series models, with 1,000 runs.

The score is the Wasserstein distance between marginals, in exact standard deviations, as a mean
over the parameters and ten data sets. `estimate`'s draws are scored beside it, and both again on
the first three data sets, which are those that sbi and pyABC get in `posterior_peers.py`. The
models that are held out played no part in developing either. `seconds` is the median CPU time,
simulations included, and `misspecified` is how often the true model was called so.
"""

import time

import joblib
import numpy as np
import pandas as pd
from _exact import reference, wasserstein
from _exact_held_out import HELD_OUT
from _exact_posteriors import MODELS
from _tables import write_table

import abmest

BUDGET, DATASETS, WITH_PEERS = 1000, 10, 3


def rows_of(name):
    """A row for each method and data set, and all the CPU time that they took."""
    case, rows, began = MODELS[name], [], time.process_time()
    for index in range(DATASETS):
        exact = reference(case, index)["draws"]
        settings = {"max_simulations": BUDGET, "seed": index, "workers": 1, "progress": False}
        for method in (abmest.posterior, abmest.estimate):
            start = time.process_time()
            result = method(case.model, case.data(index), case.space, **settings)
            draws = case.to_cube(result.draws(4000)).T
            is_doubted = any("misspecified" in warning for warning in result.warnings)
            seconds, score = time.process_time() - start, wasserstein(exact, draws)
            early = score if index < WITH_PEERS else np.nan
            rows.append(
                (name, name in HELD_OUT, method.__name__, score, early, is_doubted, seconds)
            )
    print(f"{name}: done", flush=True)
    return rows, time.process_time() - began


if __name__ == "__main__":
    done = joblib.Parallel(n_jobs=-1)(joblib.delayed(rows_of)(name) for name in MODELS)
    columns = ["model", "held_out", "method", "score", "early", "is_doubted", "seconds"]
    fits = pd.DataFrame([row for rows, _ in done for row in rows], columns=columns)
    table = fits.groupby(columns[:3], sort=False, as_index=False).agg(
        datasets=("score", "size"),
        score=("score", "mean"),
        score_se=("score", "sem"),
        score_first_three=("early", "mean"),
        misspecified=("is_doubted", "mean"),
        seconds=("seconds", "median"),
    )
    write_table("posterior_exact", table.round(3), sum(seconds for _, seconds in done))
