"""Lower and upper limits on variables or rows, checked and brought to one form."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from psqp.linalg.matrices import Vector

Limits: TypeAlias = tuple[Vector, Vector]
"""Lower and upper limits. Each is a vector, or an array of no dimensions that stands for every entry."""


def as_limits(pair: Any, name: str) -> Limits:
    """A private copy of `(lower, upper)` in which infinity replaces `None`."""
    expected = f"{name} must be a pair (lower, upper) of numbers, vectors or None"
    try:
        lower, upper = pair
    except (TypeError, ValueError):
        came = f"{len(pair)} items" if isinstance(pair, list | tuple) else type(pair).__name__
        raise ValueError(f"{expected}; got {came}") from None
    if isinstance(pair, list) and all(isinstance(side, tuple) and len(side) == 2 for side in pair):
        raise ValueError(f"{expected}; got {pair}, which reads as a list with one (min, max) for each entry")
    lower, upper = _side(lower, -np.inf, expected), _side(upper, np.inf, expected)
    if lower.ndim and upper.ndim and len(lower) != len(upper):
        raise ValueError(f"{name} must have as many lower as upper limits; got {len(lower)} and {len(upper)}")
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if np.count_nonzero(valid) < valid.size:
        index = int(np.argmin(valid))
        low, high = (side.flat[index] for side in np.broadcast_arrays(lower, upper))
        raise ValueError(
            f"{name} must satisfy lower <= upper with a finite number between them; "
            f"got lower {low} and upper {high}" + (f" at index {index}" if valid.ndim else "")
        )
    return lower, upper


def _side(given: Any, missing: float, expected: str) -> Vector:
    try:
        side = np.array(missing if given is None else given)
        if side.dtype.kind == "O":
            side = np.where(np.equal(side, np.array(None)), missing, side).astype(float)
        side = side.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{expected}; one side is {given!r:.80}") from None
    if side.ndim > 1:
        raise ValueError(f"{expected}; one side has shape {side.shape}")
    return side


def spread(limits: Limits | None, size: int, name: str, unit: str) -> Limits:
    """The limits as two new vectors of the given size. `unit` says what each entry belongs to."""
    lower, upper = np.empty(size), np.empty(size)
    for full, side in zip((lower, upper), limits or (np.array(-np.inf), np.array(np.inf)), strict=True):
        if side.ndim and len(side) != size:
            raise ValueError(f"{name} must hold {size} limits a side, one for each {unit}; got {len(side)}")
        full[:] = side
    return lower, upper
