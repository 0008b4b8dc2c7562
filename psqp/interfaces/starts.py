"""Starting points: given ones checked, or seeded ones drawn."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

from psqp.linalg.matrices import Vector
from psqp.model.limits import spread
from psqp.model.problem import Problem


def starting_points(
    problem: Problem,
    x0: ArrayLike | None,
    starts: int | ArrayLike,
    seed: int,
    radius: ArrayLike | None = None,
) -> Vector:
    """One point a row: `starts` itself, or, if that is a count, `x0` and then a Latin hypercube round it."""
    if not isinstance(starts, numbers.Number):
        points = np.array(starts, dtype=float)
        columns = "n" if x0 is None else np.size(x0)
        if points.ndim != 2 or not points.size or columns not in ("n", points.shape[1]):
            raise ValueError(
                f"starts must be a count, or points of shape (count, {columns}); got shape {points.shape}"
            )
        return points
    if not isinstance(starts, numbers.Integral) or starts < 1:
        raise ValueError(f"starts must be a positive integer, or one point a row; got {starts!r}")
    if x0 is None:
        raise ValueError(
            f"starts must hold the points themselves for a problem with no x0; got {starts!r}. "
            "To give it one, pass psqp.benchmark.Example(name, problem, x0)."
        )
    centre = np.array(x0, dtype=float, ndmin=1)
    if centre.ndim != 1 or not np.isfinite(centre).all():
        raise ValueError(f"x0 must be a vector of finite numbers; got {x0!r:.80}")

    lower, upper = _box(problem, centre, radius)
    random, count = np.random.default_rng(seed), int(starts) - 1
    strata = random.random((count, len(centre))).argsort(axis=0)
    return np.vstack((centre, lower + (upper - lower) * (strata + random.random(strata.shape)) / count))


def _box(problem: Problem, x0: Vector, radius: ArrayLike | None) -> tuple[Vector, Vector]:
    lower, upper = spread(problem.bounds, len(x0), "bounds", "variable")
    centre = np.clip(x0, lower, upper)
    if radius is None:
        reach = np.where(np.isfinite(upper - lower), np.inf, 2 * np.maximum(1, np.abs(centre)))
    else:
        reach = np.asarray(radius, dtype=float)
        if reach.shape not in ((), x0.shape) or not np.all((reach >= 0) & (reach < np.inf)):
            raise ValueError(f"radius must be a finite number >= 0, or one for each variable; got {radius!r}")
    return np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
