"""The default estimator's own CPU time for 1,000 simulations of 1,000 steps: all of `estimate` and
`summary` less the model's calls, so the statistics are included. The median of three fits.

`share of matrix speed` sets the arithmetic of training the networks, over its time, against that of
one large matrix product in single precision. Run it with one thread.
"""

import time
from unittest import mock

import numpy as np
import pandas as pd
from _tables import write_table
from scipy.signal import lfilter

import abmest
from abmest.likelihood.neural import Network


def own_seconds(n_parameters, seed):
    """The model is a moving average with a coefficient for each parameter."""
    in_model = []

    def model(rng, n_steps, **params):
        start = time.process_time()
        run = lfilter([1, *params.values()], 1, rng.normal(size=n_steps))
        in_model.append(time.process_time() - start)
        return run

    space = {f"lag_{i + 1}": (-0.4, 0.4) for i in range(n_parameters)}
    data = model(np.random.default_rng(seed), 1000, **dict.fromkeys(space, 0.1))
    in_model.clear()
    start = time.process_time()
    abmest.estimate(model, data, space, max_simulations=1000, workers=1, progress=False).summary()
    return time.process_time() - start - sum(in_model)


def share_of_matrix_speed(n_parameters):
    """A weight costs two operations forwards, two for its slope, and two to pass a slope back."""
    square, train, work = np.ones((2000, 2000), np.float32), Network._train, []
    start = time.process_time()
    square @ square
    peak = 2 * len(square) ** 3 / (time.process_time() - start)

    def timed(network, flat, x, bounds, terms, batches):
        start = time.process_time()
        train(network, flat, x, bounds, terms, batches)
        passed_back = sum(network._layers[i].size for i in (1, 2, 5))
        work.append((2 * batches.size * (2 * flat.size + passed_back), time.process_time() - start))

    with mock.patch.object(Network, "_train", timed):
        own_seconds(n_parameters, 0)
    operations, seconds = np.sum(work, axis=0)
    return operations / seconds / peak


if __name__ == "__main__":
    own_seconds(1, 0)  # the first fit also imports parts of SciPy
    rows = [(n, np.median([own_seconds(n, seed) for seed in range(3)])) for n in (1, 5, 10)]
    table = pd.DataFrame(rows, columns=["parameters", "own CPU seconds"])
    table["share of matrix speed"] = table["parameters"].map(share_of_matrix_speed)
    write_table("speed_default", table)
