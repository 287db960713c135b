"""Telling one model, objective, data set or processor from another, in a file."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import math
import os
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from abmest.simulation import name_of
from abmest.space import Space


def describe(thing: Any) -> Any:
    """JSON that tells one model, objective or data set from another, alike in every process.

    A dataclass lists only the fields that differ from their defaults, so that a field added in a
    later release leaves old checkpoints valid.
    """
    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, bool | int | str):
        return thing
    if isinstance(thing, float):
        return thing if np.isfinite(thing) else repr(thing)
    if isinstance(thing, os.PathLike):
        return os.fspath(thing)
    if isinstance(thing, Mapping):
        return {str(name): describe(value) for name, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [describe(item) for item in thing]
    if isinstance(thing, functools.partial):
        return [describe(thing.func), describe(thing.args), describe(thing.keywords)]
    if isinstance(thing, type):
        return thing.__name__
    if dataclasses.is_dataclass(thing):
        every = [f for f in dataclasses.fields(thing) if f.init and f.compare]
        fields = [f for f in every if f.repr or not callable(getattr(thing, f.name))]
        values = {f.name: describe(getattr(thing, f.name)) for f in fields}
        changed = [f.name for f in fields if values[f.name] != describe(f.default)]
        return [type(thing).__name__, {name: values[name] for name in changed}]
    if hasattr(thing, "__array__"):
        with contextlib.suppress(TypeError, ValueError):
            array = np.ascontiguousarray(thing, dtype="<f8")
            return f"array {array.shape}, sha256 {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    return name_of(thing)


def difference(old: Any, new: Any, name: str) -> str:
    """The first place at which two descriptions differ by more than rounding, in words, or ""."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return next(filter(None, map(difference, old, new, [name] * len(old))), "")
    if isinstance(old, dict) and isinstance(new, dict):
        each = (
            difference(old.get(key), new.get(key), f'{name}["{key}"]' if name else key)
            for key in old | new
        )
        return next(filter(None, each), "")
    # SciPy computes a prior's bounds, and may round them differently.
    is_real = isinstance(old, float) and isinstance(new, float)
    if math.isclose(old, new, rel_tol=1e-12) if is_real else old == new:
        return ""
    old, new = ("not given" if x is None else f"{x}" for x in (old, new))
    return f"{name} was {old:.80} and is now {new:.80}"


def outline(space: Space) -> str | None:
    """A constraint, told from another by which of some fixed points it allows."""
    if space.constraint is None:
        return None
    allowed = space.allows(np.random.default_rng(0).random((2000, space.dim)))
    digest = hashlib.sha256(allowed.tobytes()).hexdigest()[:8]
    return f"allowing {allowed.mean():.1%}, sha256 {digest}"


@functools.cache
def arithmetic() -> str:
    """A few letters that differ between machines whose NumPy, BLAS or numba round differently."""
    from llvmlite.binding import get_host_cpu_name

    x = np.linspace(0.1, 9, 1024)
    results = [np.exp(x), np.log(x), np.sin(x), x**0.3, x.reshape(32, 32) @ x.reshape(32, 32)]
    processor = platform.machine() + os.environ.get("NUMBA_CPU_NAME", get_host_cpu_name())
    content = b"".join(map(np.ndarray.tobytes, results)) + processor.encode()
    return hashlib.sha256(content).hexdigest()[:8]
