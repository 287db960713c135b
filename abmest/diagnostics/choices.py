"""What the data say of a `Choice`, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abmest.diagnostics.warnings import in_words
from abmest.simulation import name_of


def in_a_sentence(name: str, best: Any, allowed: Sequence[Any], ruled_out: Sequence[Any]) -> str:
    text = f"{name}: {label(best)} fits best. The data allow {in_words([*map(label, allowed)])}"
    return text + (f", and rule out {in_words([*map(label, ruled_out)])}." if ruled_out else ".")


def probabilities(chances: Sequence[tuple[Mapping[str, Any], float]]) -> list[str]:
    listed = (
        f"{chance:.0%} for {', '.join(f'{name} = {label(x)}' for name, x in values.items())}"
        for values, chance in chances
    )
    return [f"Posterior probabilities, which are approximate: {'; '.join(listed)}."]


def undecided(allowed: Mapping[str, Sequence[Any]], is_averaged: bool) -> list[str]:
    how = "The intervals cover them all, and the standard errors only the best."
    return [
        f"{name} is not identified: these runs cannot tell {in_words([*map(label, values)])} "
        f"apart. {'The posterior averages over them.' if is_averaged else how}"
        for name, values in allowed.items()
        if len(values) > 1
    ]


def label(value: Any) -> str:
    """A value of any kind, in a few characters."""
    is_plain = value is None or isinstance(value, str | int | float | tuple | list | np.ndarray)
    return " ".join(repr(value).split())[:60] if is_plain else name_of(value)
