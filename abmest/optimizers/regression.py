"""The default optimizer: regress the statistics on the parameters, solve, narrow, repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from abmest._checks import whole
from abmest.emulator.bayesian import BayesianEmulator
from abmest.emulator.rounds import Emulator
from abmest.optimizers._path import fit_path
from abmest.optimizers.base import Ask, Optimizer, Search, Task
from abmest.optimizers.restarts import RestartedSimplex
from abmest.emulator.table import RunTable
from abmest.space import Space

__all__ = ["RegressionSearch"]

FIRST_SHARE = 0.15  # of the budget, spread over the whole space
FIRST_RUNS = 7  # and at least so many, for each parameter and one more, within half of the budget
ROUND_RUNS = 10  # a smaller round is not worth a regression
# Of the first and the last region, in the emulator's own standard errors. While runs are few,
# those are several of the data's, and a wider region would keep the polynomial poor.
WIDTHS = (1.2, 1.8)
AMPLE = 200  # the runs a parameter at which the last region gets its full width


@dataclass(frozen=True)
class RegressionSearch(Optimizer):
    """Model the statistics, not the objective: one run at each of many points.

    Each round takes all earlier runs in the current region, compresses their statistics into a few
    summaries, and regresses those on a polynomial in the parameters. That gives a normal
    likelihood, exp(-Q / 2), which costs no runs. The next points are drawn from exp(-Q / 2κ²),
    which covers κ = 1.2 to 1.8 standard errors, so the region narrows as fast as the regression
    improves. Draws at κ = 1 are `Fit.draws`, and the answer is their median, or the best point
    nearby if they curve around it. Where runs fall into regimes, only the data's is regressed.

    If no parameters bring the data within reach of the runs, the model is misspecified. The
    statistics then lose weight in proportion to their gaps, so the fit matches those that it can.
    If it is far off, the search also keeps to where single runs have a low value of the objective.

    A model with no noise, which a repeat of one run shows, is fitted to the data's path by least
    squares instead, with intervals from the residuals. That needs the default objective.

    The search takes the objective's statistics but not its weights. Where there are no simulated
    statistics (`minimize`, a closed form, the K-S distance) it hands over to `RestartedSimplex`.
    ``Fit.trace`` has a dict for each round: the ``evaluations`` so far, the ``estimate``, and
    whether the model looked ``misspecified``.

    Parameters
    ----------
    rounds
        The number of batches. A small budget gets fewer.

    Examples
    --------
    >>> from abmest import estimate
    >>> def noise(rng, n_steps, scale):
    ...     return rng.normal(0, scale, n_steps)
    >>> data = noise(np.random.default_rng(1), 1000, scale=2)
    >>> fit = estimate(noise, data, {"scale": (0.1, 10)}, optimizer=RegressionSearch(rounds=5),
    ...                max_simulations=200, progress=False)
    >>> len(fit.trace), round(fit.params["scale"])
    (5, 2)
    """

    rounds: int = 10
    emulates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        whole("rounds", self.rounds)

    def default_evaluations(self, space: Space) -> int:
        return max(1000, 200 * space.dim)

    def search(self, task: Task) -> Search:
        if not (task.simulated and task.n_statistics):
            yield from RestartedSimplex().search(task)
            return
        from scipy.stats import qmc

        space, dim, budget = task.space, task.dim, task.left()
        first = max(int(FIRST_SHARE * budget), min(FIRST_RUNS * (dim + 1), budget // 2), 1)
        rounds = min(self.rounds, 1 + math.ceil((budget - first) / ROUND_RUNS))
        halton, table = qmc.Halton(dim, seed=task.rng), RunTable.empty(dim, task.n_statistics)
        emulator = self._emulator(task, first)
        last = np.interp(budget, [0, AMPLE * dim], WIDTHS)
        for i, width in enumerate(np.linspace(WIDTHS[0], last, rounds)):
            size = first if i == 0 and rounds > 1 else task.left() // (rounds - i)
            if size == 0:
                continue
            is_blind = emulator.surface is None  # too few runs have worked: explore further
            batch = space.snap(
                space.keeping(halton.random, size) if is_blind else emulator.narrow(width, size)
            )
            told = yield Ask(batch, fresh=True, flexible=True)
            if told.points is None:  # a caller need tell only the values and the gaps
                told = replace(told, points=batch)
            if i == 0 and told.sketches is not None:
                if (so_far := (yield from fit_path(task, told))) is None:
                    return
                told = so_far
            assert told.gaps is not None and told.points is not None
            table += RunTable(told.points, told.gaps, told.values, told.sketches)
            if surface := emulator.learn(table):
                task.best = emulator.best
                step = {"evaluations": len(table), "estimate": space.decode(emulator.best)}
                task.trace.append(step | {"misspecified": surface.is_wrong})
        if emulator.surface is not None:
            task.slopes, task.review = emulator.conclude(), emulator.review
            task.best, task.trace[-1]["estimate"] = emulator.best, space.decode(emulator.best)

    def _emulator(self, task: Task, least: int) -> Emulator:
        noise = task.data_noise * task.replications
        return Emulator(task.space, noise, least, task.rng, task.sketch)


@dataclass(frozen=True)
class PosteriorSearch(RegressionSearch):
    """The same rounds, for `posterior`."""

    n_draws: int = 1

    def _emulator(self, task: Task, least: int) -> Emulator:
        assert task.observed is not None
        settings = task.space, task.data_noise * task.replications, least, task.rng, task.sketch
        return BayesianEmulator(*settings, observed=task.observed, n_draws=self.n_draws)
