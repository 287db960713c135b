"""How near the default comes to the exact posterior on panels and maps.

`distance` is the Wasserstein distance of `estimate`'s draws from it, in its standard deviations, as
a geometric mean over three data sets, and `worst` is the largest of the three. `covered` counts the
95% intervals that hold the truth.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from _exact import reference, wasserstein
from _exact_panels import DEVELOPMENT
from _exact_panels_held_out import HELD_OUT
from _tables import in_parallel, write_table

import abmest

BUDGETS, DATASETS, MODELS = (1000, 200), 3, HELD_OUT | DEVELOPMENT


def row_of(name, budget):
    case, start, scores, covers = MODELS[name], time.process_time(), [], []
    for index in range(DATASETS):
        settings = {"max_simulations": budget, "seed": index, "workers": 1, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = case.observed(case.data(index))
            fit = abmest.estimate(case.model, data, case.space, **settings)
            covers += [*pd.Series(case.truth).between(*fit.confint().T.to_numpy())]
        draws = case.to_cube(fit.draws(2000)).T
        scores.append(wasserstein(reference(case, index)["draws"], draws))
    row = {"model": name, "data": case.kind, "held_out": name in HELD_OUT, "runs": budget}
    row |= {"distance": np.exp(np.log(scores).mean()), "worst": max(scores)}
    row |= {"intervals": len(covers), "covered": sum(covers)}
    print(row, file=sys.stderr, flush=True)
    return row, time.process_time() - start


if __name__ == "__main__":
    budgets, names = zip(*itertools.product(BUDGETS, MODELS), strict=True)
    table, seconds = in_parallel(row_of, names, budgets)
    write_table("agents_accuracy", table.round(3), seconds)
