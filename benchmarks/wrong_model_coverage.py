"""How often intervals hold the pseudo-true value, and how often the test of fit finds the fault.

The pseudo-true value is the mean estimate over the other data sets. Half of them get 300 runs, and
half 1,000. Each figure is that of the world's worst parameter: `usual` and `robust` are the lowest
coverage of 95% intervals, `width` the largest median width of the robust ones over the 3.92
standard deviations that the estimates need, and `widening` the largest over the usual ones.
`blamed` is the share of fits that were called misspecified, and `unsure` the share that warned that
one path cannot say.
"""

import sys
import time
import warnings

import numpy as np
from _tables import in_parallel, write_table
from _wrong_models import ROBUST, ROBUST_HELD_OUT, space_of

import abmest

DATASETS, BUDGETS, WORLDS = 40, (300, 1000), ROBUST_HELD_OUT | ROBUST


def fitted(model, world, index):
    data, budget = world(np.random.default_rng([index, 7])), BUDGETS[index % 2]
    settings = {"max_simulations": budget, "seed": index, "workers": 1, "progress": False}
    fit = abmest.estimate(model, data, space_of(model), **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        robust = fit.confint(robust=True)
    is_blamed = any("misspecified" in text for text in fit.warnings)
    return [*fit.params.values()], fit.confint().T, robust.T, is_blamed, bool(caught)


def row_of(name):
    start = time.process_time()
    each = [fitted(*WORLDS[name], index) for index in range(DATASETS)]
    estimates, usual, robust, blamed, unsure = map(np.array, zip(*each, strict=True))
    others = (estimates.sum(axis=0) - estimates) / (DATASETS - 1)
    row = {"world": name, "held_out": name in ROBUST_HELD_OUT, "data_sets": DATASETS}
    for kind, x in {"usual": usual, "robust": robust}.items():
        row[kind] = ((x[:, 0] <= others) & (others <= x[:, 1])).mean(axis=0).min()
    widths = np.ptp(robust, axis=1)
    row["width"] = (np.median(widths, axis=0) / 3.92 / estimates.std(axis=0, ddof=1)).max()
    row["widening"] = np.median(widths / np.ptp(usual, axis=1), axis=0).max()
    row |= {"blamed": blamed.mean(), "unsure": unsure.mean()}
    print(row, file=sys.stderr, flush=True)
    return row, time.process_time() - start


if __name__ == "__main__":
    table, seconds = in_parallel(row_of, WORLDS)
    write_table("wrong_model_coverage", table.round(3), seconds)
