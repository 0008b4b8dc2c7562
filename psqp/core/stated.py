"""The general path: a subproblem's terms from the ψ and ω that a perturbation states."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, final

import numpy as np
import scipy.sparse as sp

from psqp.core.subproblem import Step, Terms
from psqp.linalg.matrices import LowRankSum, Matrix, Vector, add, diagonal_matrix, largest, norm
from psqp.model.model import Point

if TYPE_CHECKING:
    from psqp.core.perturbation import Perturbation

_STEP = 1e-5  # of second-order differences in ξ
_WHOLE_HESSIAN_UP_TO = 20  # variables; differencing it costs about 2n² calls of each hook
_GAUSS = (0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18)


@final
class StatedTerms(Terms):
    """Calls the hooks that a perturbation overrides, and differences the derivatives that it omits."""

    def __init__(self, perturbation: Perturbation, point: Point, stated: set[str]) -> None:
        self._perturbation, self._point, self.stated = perturbation, point, stated
        rows = {"omega2": point.equalities, "omega3": point.inequalities}
        self._rows = {hook: indices for hook, indices in rows.items() if hook in stated and len(indices)}
        self._sparse = not isinstance(point.jacobian, np.ndarray)
        self._visited: list[tuple[Vector, Vector, Matrix | None]] = []

    def values(self, step: Step) -> tuple[float, Vector | None]:
        return self.psi(step), self._omega(step) if self._rows else None

    def derivatives(self, step: Step) -> tuple[Vector, Matrix | None]:
        jacobian = self._omega_jacobian(step) if self._rows else None
        if "omega1" in self.stated:
            gradient = self._call("omega1", step, step.xi.shape)
            return gradient if jacobian is None else gradient - jacobian.T @ step.y, jacobian
        if "psi" not in self.stated:
            return np.zeros(len(step.xi)), jacobian
        return np.array([slope for slope, _ in self._differences(self.psi, step)]), jacobian

    def hessian(self, step: Step) -> Matrix:
        n = len(step.xi)
        if (given := self._matrix("omega1_jacobian", step, (n, n))) is not None:
            return given
        if n > _WHOLE_HESSIAN_UP_TO:
            return self._diagonal_and_secants(step)
        centre, hessian = self.omega1(step), np.zeros((n, n))
        for j, h in enumerate(self._nodes(step, 10 * _STEP)[0]):
            if h:
                hessian[j] = (self.omega1(_along(step, j, h)) - centre) / h
        return np.nan_to_num(hessian + hessian.T) / 2

    def dual_shift(self, step: Step) -> Vector | float:
        if not self._rows:
            return 0.0
        h = 10 * _STEP * max(1.0, largest(step.y))
        shift = (self._omega(step) - self._omega(Step(step.point, step.xi, step.y + h))) / h
        return np.fmax(shift, 0.0) if shift.any() else 0.0

    def psi(self, step: Step) -> float:
        if "psi" in self.stated or "omega1" not in self.stated:
            return float(self._call("psi", step, ()))
        rays = ((Step(step.point, t * step.xi, step.y), weight) for t, weight in _GAUSS)
        return float(sum(weight * step.xi.dot(self.derivatives(ray)[0]) for ray, weight in rays))

    def _omega(self, step: Step) -> Vector:
        omega = np.zeros(len(step.y))
        for hook, rows in self._rows.items():
            omega[rows] = self._call(hook, step, rows.shape)
        return omega

    def omega1(self, step: Step) -> Vector:
        if "omega1" in self.stated:
            return self._call("omega1", step, step.xi.shape)
        return _combined(*self.derivatives(step), step.y)

    def _omega_jacobian(self, step: Step) -> Matrix:
        n, m = len(step.xi), len(step.y)
        blocks = []
        for hook, rows in self._rows.items():
            block = self._matrix(f"{hook}_jacobian", step, (len(rows), n))
            if block is None:
                block = self._differenced_rows(hook, step, len(rows))
            if self._sparse:
                places = sp.csc_array(
                    (np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=(m, len(rows))
                )
                blocks.append(sp.csc_array(places @ sp.csc_array(block)))
            else:
                blocks.append(np.zeros((m, n)))
                blocks[-1][rows] = block if isinstance(block, np.ndarray) else block.toarray()
        return blocks[0] if len(blocks) == 1 else add(*blocks)

    def _differenced_rows(self, hook: str, step: Step, count: int) -> Matrix:
        columns = (slope for slope, _ in self._differences(lambda s: self._call(hook, s, (count,)), step))
        if not self._sparse:
            return np.array(list(columns)).T
        entries = [(np.flatnonzero(column), column[column != 0]) for column in columns]
        rows, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        starts = np.cumsum([0, *(len(nonzero) for nonzero, _ in entries)])
        return sp.csc_array((values, rows, starts), shape=(count, len(step.xi)))

    def _diagonal_and_secants(self, step: Step) -> Matrix:
        """The differenced diagonal, with a rank-one correction for each nested step so far."""

        def weighted(s: Step) -> float:
            return self.psi(s) + float(step.y.dot(self._omega(s)))

        diagonal = np.nan_to_num(np.array([bend for _, bend in self._differences(weighted, step)]))
        self._visited.append((step.xi, *self.derivatives(step)))
        hessian = LowRankSum(
            diagonal_matrix(diagonal, sparse=True), np.zeros((len(diagonal), 0)), np.zeros(0)
        )
        for before, after in zip(self._visited, self._visited[1:], strict=False):
            s = after[0] - before[0]
            miss = _combined(*after[1:], step.y) - _combined(*before[1:], step.y) - hessian @ s
            if abs(miss.dot(s)) > 1e-4 * norm(miss) * norm(s) > 0:
                columns, weights = (
                    np.column_stack((hessian.columns, miss)),
                    np.append(hessian.weights, 1 / miss.dot(s)),
                )
                hessian = LowRankSum(hessian.base, columns, weights)
        return hessian

    def _differences(self, function: Callable[[Step], Any], step: Step) -> Iterator[tuple[Any, Any]]:
        """The first and second derivative along each variable, from a parabola through three values."""
        centre = function(step)
        for j, (a, b) in enumerate(zip(*self._nodes(step, _STEP), strict=True)):
            if not a:
                yield 0 * centre, 0 * centre
                continue
            first, second = ((function(_along(step, j, h)) - centre) / h for h in (a, b))
            yield (first * b - second * a) / (b - a), 2 * (second - first) / (b - a)

    def _nodes(self, step: Step, relative: float) -> tuple[Vector, Vector]:
        """Two offsets for each variable, on both sides if the bounds allow. Zero for a fixed variable."""
        model, x = self._point.model, self._point.x + step.xi
        h = np.minimum(relative * np.maximum(1.0, np.abs(step.xi)), (model.xu - model.xl) / 4)
        a = np.where(x + 2 * h > model.xu, -h, h)
        return a, np.where((x - a < model.xl) | (x - a > model.xu), 2 * a, -a)

    def _call(self, hook: str, step: Step, shape: tuple[int, ...]) -> Vector:
        value = np.asarray(getattr(self._perturbation, hook)(self._point, step), dtype=float)
        if value.shape == shape:
            return value
        if value.size != 1:
            raise self._wrong_shape(hook, shape, value.shape)
        return np.full(shape, value.item())

    def _matrix(self, hook: str, step: Step, shape: tuple[int, int]) -> Matrix | None:
        value = getattr(self._perturbation, hook)(self._point, step)
        if value is None:
            return None
        matrix = sp.csc_array(value, dtype=float) if sp.issparse(value) else np.asarray(value, dtype=float)
        if matrix.shape != shape:
            raise self._wrong_shape(hook, shape, matrix.shape)
        return matrix

    def _wrong_shape(self, hook: str, expected: tuple[int, ...], actual: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"{type(self._perturbation).__name__}.{hook} must return shape {expected}, got {actual}"
        )


def _along(step: Step, j: int, h: float) -> Step:
    xi = step.xi.copy()
    xi[j] += h
    return Step(step.point, xi, step.y)


def _combined(gradient: Vector, jacobian: Matrix | None, y: Vector) -> Vector:
    return gradient if jacobian is None else gradient + jacobian.T @ y
