"""The stopping test."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from psqp.linalg.matrices import EPSILON, Vector, clip, largest
from psqp.model.model import Point
from psqp.model.scaled import ScaledModel, Snapshot
from psqp.model.scaling import irregular

_NEAR = 1e-4  # differences go central at this error, and no noise excuses a greater one
_STILL = 1e-9  # a relative step this short means that the iterates have stopped moving


def implied_multipliers(snapshot: Snapshot, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """(z, y), with the z that makes ∇f + Jᵀy + z vanish, and each one's distance to the limit its sign names."""
    multipliers = np.concatenate((-snapshot.lagrangian_gradient, snapshot.multipliers[snapshot.n :]))
    distances = np.where(multipliers > 0, upper - snapshot.values, snapshot.values - lower)
    return multipliers, distances


def kkt_errors(snapshot: Snapshot, lower: Vector, upper: Vector) -> tuple[Vector, Vector, float]:
    """The relative primal and dual errors of each variable and row, and the size that the dual is relative to.

    A multiplier is in error by its own size, or by its distance to the limit if that is less. A
    large one must be nearer in proportion, since their product is objective left ungained.
    """
    nearest = clip(snapshot.values, lower, upper)
    primal = np.abs(snapshot.values - nearest) / np.maximum(np.abs(nearest), 1.0)
    multipliers, distances = implied_multipliers(snapshot, lower, upper)
    size = max(1.0, largest(snapshot.gradient * (lower[: snapshot.n] < upper[: snapshot.n])))
    sizes = np.abs(multipliers) / size
    dual = np.minimum(sizes, distances * np.maximum(sizes, 1.0))
    dual[lower == upper] = 0.0
    return np.maximum(primal, 0.01 * sizes * np.abs(snapshot.values - nearest)), dual, size


@final
class StoppingTest:
    """Decides whether a point solves the problem, in the user's units and in the scaled ones alike.

    The scaled test keeps small units from making success easy, and the user's keeps a steep start
    from doing so. Neither asks for less error than the noise in the functions allows.
    """

    def __init__(self, model: ScaledModel, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._last: Point | None = None
        self._clearly_off = (
            10 * tolerance * math.sqrt(model.n + model.m)
        )  # a residual not worth the full test

    def review(self, point: Point) -> tuple[Point, bool]:
        """The point, with sharper derivatives if it is time for them, and whether it is a solution."""
        model, last = self._model, self._last
        self._last = point
        if (
            last
            and not model.evaluator.differenced
            and self._clearly_off * point.steepness * point.size < point.residual < 0.9 * last.residual
        ):
            return point, False
        moved = math.inf if last is None else largest(point.x - last.x) / point.size
        still = moved <= max(_STILL, 100 * model.precision)
        if (
            last
            and not (still or model.evaluator.differenced)
            and point.residual > self._clearly_off * point.steepness * point.size
        ):
            return point, False
        snapshot = model.unscaled(point)
        errors = self._errors(point, snapshot)
        worst = largest(np.maximum(*errors[0][:2]))
        if model.evaluator.differenced:
            slow = moved <= 100 * model.precision**0.5
            if (worst <= _NEAR or slow) and model.evaluator.sharpen():
                self._last = last
                return self.review(model.point(point.x, point.y, point.z))
        if not worst <= max(self._tolerance, _NEAR, model.precision**0.5 * 10):
            return point, False
        if all(largest(np.maximum(primal, dual)) <= self._tolerance for primal, dual, _ in errors):
            return point, True
        return point, (still or model.evaluator.differenced) and self._within_noise(
            point, snapshot, errors, still
        )

    def _errors(self, point: Point, snapshot: Snapshot) -> list[tuple[Vector, Vector, float]]:
        """The errors in scaled units, then in the user's if those differ."""
        model, evaluator = self._model, self._model.evaluator
        errors = [kkt_errors(snapshot, evaluator.lower, evaluator.upper)]
        if model.is_scaled:
            scaled = Snapshot(
                model.n, point.fun, point.values, point.multipliers, point.gradient, point.lagrangian_gradient
            )
            errors.insert(0, kkt_errors(scaled, model.lower, model.upper))
        return errors

    def _within_noise(
        self, point: Point, snapshot: Snapshot, errors: list[tuple[Vector, Vector, float]], still: bool
    ) -> bool:
        model, n = self._model, self._model.n
        to_user = model.factors / model.scales.objective
        row_noise = np.zeros(model.m)
        slope_noise = model.evaluator.noise(snapshot.values[:n], snapshot.multipliers[n:]) / to_user[:n]
        if still:  # measure what a change in the last digits of x does
            twin = point.moved(10 * model.precision * np.abs(point.x) * irregular(n))
            row_noise = 4 * model.precision * (abs(point.jacobian) @ np.abs(point.x) + np.abs(point.c))
            terms = np.abs(point.gradient) + abs(point.transposed_jacobian) @ np.abs(point.y)
            change = largest(twin.lagrangian_gradient - point.lagrangian_gradient)
            slope_noise = slope_noise + change + 10 * EPSILON * terms
        units = [(1.0, 1.0), (model.scales.rows, to_user[:n])]
        for (primal, dual, size), (row_unit, slope_unit) in zip(errors, units, strict=False):
            rows = self._tolerance + row_noise / row_unit
            slopes = self._tolerance + slope_noise * slope_unit / size
            gaps = self._tolerance + row_noise / row_unit * np.maximum(1.0, np.abs(point.y))
            if not ((primal[n:] <= rows).all() and (dual[:n] <= slopes).all() and (dual[n:] <= gaps).all()):
                return False
        return True
