"""`compare` beside the exact likelihoods, on pairs of models of which often neither is right.

Half of the data sets get 300 runs a model, and half 1,000. `exact` and `ours` are the first model's
mean lead in score. `decisive` counts the data sets on which the exact lead is over three of Vuong's
standard errors, and `agreed` those of them on which `compare` names the same winner. `named` counts
all its winners, and `wrong` those that the exact likelihood does not put ahead.
"""

import sys
import time

import numpy as np
from _tables import in_parallel, write_table
from _wrong_models import RIVALS, RIVALS_HELD_OUT, exact, space_of

import abmest

DATASETS, BUDGETS, PAIRS = 6, (300, 1000), RIVALS_HELD_OUT | RIVALS


def compared(first, second, world, index):
    data, fits = world(np.random.default_rng([index, 8])), {}
    settings = {"max_simulations": BUDGETS[index % 2], "workers": 1, "progress": False}
    for sign, model in {1: first, -1: second}.items():
        seed = 2 * index + (sign > 0)
        fits[sign] = abmest.estimate(model, data, space_of(model), seed=seed, **settings)
    result, gaps = abmest.compare(fits, seed=index), exact(first, data) - exact(second, data)
    lead = result.table["score"][1] - result.table["score"][-1]
    return gaps.sum(), gaps.std() * len(gaps) ** 0.5, lead, result.best or 0


def row_of(name):
    start = time.process_time()
    lead, error, ours, named = np.transpose([compared(*PAIRS[name], i) for i in range(DATASETS)])
    is_decisive, is_same = abs(lead) > 3 * np.maximum(error, 1), named == np.sign(lead)
    row = {"pair": name, "held_out": name in RIVALS_HELD_OUT, "data_sets": DATASETS}
    row |= {"exact": lead.mean(), "ours": ours.mean(), "decisive": is_decisive.sum()}
    row |= {"agreed": (is_decisive & is_same).sum(), "named": (named != 0).sum()}
    row["wrong"] = ((named != 0) & ~is_same).sum()
    print(row, file=sys.stderr, flush=True)
    return row, time.process_time() - start


if __name__ == "__main__":
    table, seconds = in_parallel(row_of, PAIRS)
    write_table("wrong_model_comparison", table.round(1), seconds)
