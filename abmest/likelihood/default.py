"""The default estimator's rounds, for a model that can be run."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.likelihood.rounds import Asking, Rounds
from abmest.likelihood.synthetic import Conclusion, Synthetic, Target
from abmest.runs.table import RunTable
from abmest.space import Space

FIRST_SHARE = 0.15  # This share of the runs is spread over the whole space.
FIRST_RUNS = 7  # The first round has at least this many runs for each coefficient of a plane.
ROUND_RUNS = 10  # A smaller round is not worth a regression.
# The width of the first and of the last round, in standard errors. While runs are few, a standard
# error is several of the data's, and a wider round would keep the polynomial poor.
WIDTHS = (1.2, 1.8)
AMPLE = 200  # With this many runs a parameter, the last round gets its full width.


class Estimator:
    """Drive `search` to its end, make runs at the `estimate`, and `conclude` with them.

    `earlier` runs, which were made under other ranges or priors, are learnt from too. `trace` gets
    a dict for each round.
    """

    def __init__(
        self, space: Space, target: Target, earlier: RunTable, rng: np.random.Generator
    ) -> None:
        self._space, self._target, self._earlier, self._rng = space, target, earlier, rng
        self._rounds: Rounds | None = None
        self.trace: list[dict[str, Any]] = []

    @property
    def estimate(self) -> Array | None:
        return self._rounds.estimate if self._rounds else None

    def search(self, budget: int, n_rounds: int) -> Asking[None]:
        from scipy.stats import qmc

        space, dim = self._space, self._space.dim
        first = max(int(FIRST_SHARE * budget), min(FIRST_RUNS * (dim + 1), budget // 2), 1)
        n_rounds = min(n_rounds, 1 + math.ceil((budget - first) / ROUND_RUNS))
        everywhere = space.snap(space.keeping(qmc.Halton(dim, seed=self._rng).random, max(budget, 256)))
        learn = functools.partial(Synthetic, self._target)
        self._rounds = rounds = Rounds(space, learn, self._earlier, everywhere, first, self._rng)
        widths = np.linspace(WIDTHS[0], np.interp(budget, [0, AMPLE * dim], WIDTHS), n_rounds)
        yield from rounds.run(self._schedule(budget, first, [*widths[1:], 1.0]))
        if rounds.likelihood:
            rounds.draw(rounds.likelihood, 1000)

    def conclude(self, estimate: Array, validation: RunTable) -> Conclusion | None:
        likelihood = self._rounds and self._rounds.likelihood
        return likelihood.conclude(estimate, validation) if isinstance(likelihood, Synthetic) else None

    def _schedule(self, left: int, first: int, widths: list[float]) -> Iterator[tuple[int, float]]:
        for i, width in enumerate(widths):
            size = first if i == 0 and len(widths) > 1 else left // (len(widths) - i)
            left -= size
            yield size, width
