"""How often the default's 95% intervals hold truths that are spread over the whole space.

Each fit has a truth of its own, so some lie near bounds, and 1,000 runs. The models are three of
the book's, and some on which the estimator was developed. `near_bound` counts
the intervals whose truth is in the outer tenth of its range at either end.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from _exact_development import DEVELOPMENT
from _tables import in_parallel, write_table
from methods_tournament import FIELDS

import abmest
from abmest.optimizers import Space

BUDGET, TRUTHS = 1000, 10
NAMES = ["threshold", "outbreak", "limit_cycle", "herding", "mood", "sharp_market", "ten_rates"]
MODELS = {name: FIELDS[name] for name in ("Kirman's market", "El Farol", "Ants")}
MODELS |= {name: DEVELOPMENT[name] for name in NAMES}


def row_of(name):
    case, start, covers, is_near, blamed = MODELS[name], time.process_time(), [], [], []
    for index in range(TRUTHS):
        cube, rng = Space(case.space), np.random.default_rng([7, index])
        truth = cube.decode(rng.random(cube.dim))
        data = case.model(rng, case.n_steps, **truth)
        settings = {"max_simulations": BUDGET, "seed": index, "workers": 1, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = abmest.estimate(case.model, data, case.space, **settings)
            covers.append(pd.Series(truth).between(*fit.confint().T.to_numpy()).to_numpy())
        every = pd.DataFrame(cube.rows(cube.random(rng, 1000)), columns=cube.names)
        is_near.append(abs((every < pd.Series(truth)).mean().to_numpy() - 0.5) > 0.4)
        blamed.append(any("misspecified" in warning for warning in fit.warnings))
    covers, is_near = np.array(covers), np.array(is_near)
    row = {"model": name, "fits": TRUTHS, "intervals": covers.size, "covered": covers.sum()}
    row |= {"near_bound": is_near.sum(), "covered_near_bound": covers[is_near].sum()}
    print(row, file=sys.stderr, flush=True)
    return row | {"misspecified": sum(blamed)}, time.process_time() - start


if __name__ == "__main__":
    # By its name, so that workers import the compiled models and are not sent copies of them.
    from default_truths import row_of

    write_table("default_truths", *in_parallel(row_of, MODELS))
