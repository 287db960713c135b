"""The default's own time and memory for 1,000 runs of large panels and maps, on one core.

The model's time is taken off. Each fit has a process of its own, so that its peak is its own, and
is repeated with a tenth of the units. `growth` is the larger fit's time over the smaller's.
"""

import multiprocessing
import resource
import time

import numpy as np
import pandas as pd
from _tables import write_table
from scipy import sparse
from threadpoolctl import threadpool_limits

import abmest


def numbers(rng, n_steps, n, a, b):
    return rng.normal(a, b, (n_steps, n))


def classes(rng, n_steps, n, a, b):
    return (rng.random((n_steps, n)) < a).astype(int) + (rng.random((n_steps, n)) < b)


def land(rng, n_steps, n, a, b):
    return classes(rng, round(n**0.5), round(n**0.5), a, b)


def on_network(values):
    n = values.shape[1]
    ties = sparse.random(n, n, 6 / n, random_state=0)
    return abmest.Panel(values, traits=np.sin(np.arange(n)), network=ties)


CASES = {
    "numbers, 100 steps": (numbers, abmest.Panel, 1000),
    "three classes on a network, 100 steps": (classes, on_network, 1000),
    "a map of three classes": (land, abmest.Grid, 40_000),
}


def measure(name, n):
    (model, observed, _), in_model = CASES[name], []

    def timed(rng, n_steps, a, b):
        start, run = time.process_time(), model(rng, n_steps, n, a, b)
        in_model.append(time.process_time() - start)
        return run

    data, space = model(np.random.default_rng(0), 100, n, 0.3, 0.6), {"a": (0, 0.5), "b": (0.5, 1)}
    with threadpool_limits(1):
        start = time.process_time()
        abmest.estimate(
            timed, observed(data), space, max_simulations=1000, workers=1, progress=False
        )
    own = time.process_time() - start - sum(in_model)
    return own, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    rows = []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, (_, _, n) in CASES.items():
            small, large = (pool.apply(measure, (name, size)) for size in (n // 10, n))
            peak = round(max(small[1], large[1]))
            rows.append((name, n, round(large[0], 1), round(large[0] / small[0], 2), peak))
    columns = ["data", "units", "own CPU seconds", "growth", "peak MB"]
    write_table("speed_agents", pd.DataFrame(rows, columns=columns))
