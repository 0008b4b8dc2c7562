"""Leaving a KKT point that is a maximum or a saddle point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from psqp.core.run import Run
from psqp.globalization.merit import merit, rounding
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Mask, Vector, diagonal_matrix, largest, norm
from psqp.model.model import Point
from psqp.model.scaling import irregular

_WEAK = 1e-6  # a multiplier or a distance below this, relative to the gradient, counts as zero
_PRODUCTS = 30, 4  # Lanczos steps with a Hessian, and with differences of the gradient


def has_weak_limits(point: Point) -> bool:
    """Whether some limit is reached with no multiplier to hold the point there."""
    model, values = point.model, point.values
    reached = np.minimum(values - model.lower, model.upper - values) <= _WEAK
    return bool(np.count_nonzero(reached & ~_held(point)))


def lower_point(run: Run, point: Point, *, use_hessian: bool) -> Point | None:
    """A point of lower merit along a direction of negative curvature, if one is found."""
    model, kkt, n = point.model, run.workspace.kkt, len(point.x)
    held = _held(point)
    if np.count_nonzero(held) >= n and not np.count_nonzero(model.fixed[n:]):
        return None  # a vertex
    primal, dual = np.where(held[:n], PINNED, 0.0), np.where(held[n:], 0.0, PINNED)
    if use_hessian:
        kkt.load(point.hessian, point.jacobian)
        if kkt.factorize(primal, dual, _WEAK):
            return None
    kkt.load(diagonal_matrix(np.ones(n), sparse=not isinstance(point.jacobian, np.ndarray)), point.jacobian)
    kkt.factorize(primal, dual + 1e-12)

    def nearest(xi: Vector, rows: Vector) -> Vector:
        """The step nearest to ξ that changes the held rows by `rows`, and no held variable."""
        return kkt.solve(np.concatenate((xi, rows * held[n:])))[:n] * ~held[:n]

    product = point.hessian.__matmul__ if use_hessian else _differenced_hessian(point, held[:n])
    zeros = np.zeros(model.m)
    curvature, direction = _lowest(product, lambda v: nearest(v, zeros), n, _PRODUCTS[not use_hessian])
    if not curvature < -_WEAK:
        return None
    penalty = 2 * largest(point.y) + 1
    ceiling = merit(point, penalty) - 100 * rounding(point, penalty)
    for length in (0.25**k for k in range(6)):
        for sign in (1, -1):
            trial = point.moved(sign * length * direction)
            for _ in range(3 if held[n:].any() else 0):
                if np.isfinite(correction := nearest(np.zeros(n), point.c - trial.c)).all():
                    trial = trial.moved(correction)
            if (
                merit(trial, penalty) < ceiling + min(0.01 * curvature * length**2, -run.tolerance)
                and trial.is_finite()
            ):
                return trial
    return None


def _held(point: Point) -> Mask:
    """The variables and rows that are fixed, or pressed against a limit."""
    model = point.model
    pressed = np.abs(point.multipliers) > _WEAK * point.steepness
    held: Mask = pressed | model.fixed
    return held


def _differenced_hessian(point: Point, held: Mask) -> Callable[[Vector], Vector]:
    """v ↦ L″v, by differences from a base far enough inside the bounds to move either way."""
    model, x = point.model, point.x
    h = model.precision**0.25
    inward = h * ((x - model.xl < h) * 1.0 - (model.xu - x < h)) * ~held
    base = point.moved(inward) if inward.any() else point
    return lambda v: (base.moved(h * v).lagrangian_gradient - base.lagrangian_gradient) / h


def _lowest(
    product: Callable[[Vector], Vector], project: Callable[[Vector], Vector], n: int, steps: int
) -> tuple[float, Vector]:
    """The least Ritz value of a symmetric operator on a subspace, and its vector (Lanczos's method)."""
    basis, images = np.zeros((min(steps, n), n)), np.zeros((min(steps, n), n))
    vector, size = irregular(n), 0
    while size < len(basis):
        before, vector = norm(vector), project(vector)
        vector -= (basis @ vector) @ basis
        if not norm(vector) > 1e-6 * before:
            break
        basis[size] = vector / norm(vector)
        images[size] = vector = product(basis[size])
        size += 1
    reduced = basis[:size] @ images[:size].T
    if not (size and np.isfinite(reduced).all()):
        return 0.0, vector
    values, vectors = np.linalg.eigh(reduced + reduced.T)
    return float(values[0]) / 2, vectors[:, 0] @ basis[:size]
