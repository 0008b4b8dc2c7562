"""The iterates of the interior-point method, and Newton's step between them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, final

import numpy as np

from psqp.core.qp import Candidate, QuadraticProgram
from psqp.inner.bending import Bending
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Vector, clip, largest, norm

_TO_BOUNDARY = 0.99
_CORRECTED_FROM = 200  # from this order on, one more solve is cheap beside a factorization


class _Direction(NamedTuple):
    v: Vector
    y: Vector
    pairs: Vector
    longest: float
    """The longest step, up to 2, that keeps the gaps and their multipliers nonnegative."""


@final
class CentralPath:
    """Follows the perturbed central path (2.18) of one program.

    The unknowns are v = (ξ, t), where t is one slack for each row, or three if the rows are elastic:
    Jξ = t₁ + t₂ + t₃ with t₁ within the limits, and t₂ ≥ 0 ≥ t₃ paid for. Each finite bound on v has
    a gap w > 0 and a multiplier λ > 0, held in one vector of pairs (w, λ). The gaps are unknowns of
    their own, so v may start anywhere. Eliminating t, w and λ leaves a diagonal on the KKT matrix.

    Attributes:
        barrier: The mean of the products wλ: the paper's σ.
        remaining: The share of the start's infeasibility and barrier that is left.
    """

    def __init__(self, qp: QuadraticProgram, *, warm: bool) -> None:
        self._qp, self._n, m = qp, qp.n, qp.m
        lower, upper, self._cost, self._copies = qp.lower, qp.upper, np.zeros(m), 1
        if qp.price < math.inf:
            zeros, ones = np.zeros(m), np.ones(m)
            lower = np.concatenate((lower, zeros, -np.inf * ones))
            upper = np.concatenate((upper, np.inf * ones, zeros))
            self._cost, self._copies = qp.price * np.concatenate((zeros, ones, -ones)), 3
        self._fixed = fixed = lower == upper
        below, above = ((lower > -np.inf) & ~fixed).nonzero()[0], ((upper < np.inf) & ~fixed).nonzero()[0]
        self._index, self._k = np.concatenate((below, above)), len(below) + len(above)
        self._sign = np.ones(self._k)
        self._sign[len(below) :] = -1.0
        self._bound = np.concatenate((lower[below], -upper[above]))  # the gaps are sign * v[index] - bound
        self._pinned = np.where(fixed, PINNED, 1 / PINNED)
        self._v = clip(np.zeros(len(lower)), lower, upper)
        self._y, self._pairs = self._warm_start(upper - lower) if warm else self._cold_start()
        self.barrier = self._first_barrier = self._mean_product(self._pairs)
        self.remaining = self._infeasible = self._length = 1.0
        self._setbacks = 0
        self._bending = Bending(qp)

    @property
    def shift(self) -> float:
        """The δ that has been added to H."""
        return self._bending.shift

    @property
    def is_bent(self) -> bool:
        """Whether the last step was not Newton's own, because of negative curvature."""
        return self._bending.needed > self._bending.shift

    @property
    def is_jammed(self) -> bool:
        """Whether the last step was very short, although the barrier is all but gone."""
        return self._length < 0.1 and self.remaining < 1e-6

    def straighten(self) -> bool:
        """Add the greatest δ that was needed to the program, and say whether that is a change."""
        return self._bending.straighten()

    def _cold_start(self) -> tuple[Vector, Vector]:
        w = np.maximum(self._gaps(), 1.0)
        duals = self._sign * np.concatenate((np.zeros(self._n), self._cost))[self._index]
        return np.zeros(self._qp.m), np.concatenate((w, np.maximum(duals, 1 / w)))

    def _warm_start(self, widths: Vector) -> tuple[Vector, Vector]:
        qp = self._qp
        level = min(1.0, max(0.03 * qp.residual, 1e-7))
        y = clip(qp.y, -0.9 * qp.price, 0.9 * qp.price)
        duals = -self._sign * np.concatenate((qp.z, self._tiled(y) - self._cost))[self._index]
        w = np.maximum(self._gaps(), np.minimum(min(math.sqrt(level), 0.1), 0.5 * widths[self._index]))
        return y, np.concatenate((w, np.maximum(duals, level / w)))

    def take_up(self, last: CentralPath, taken: Candidate) -> None:
        """Go on from the last program's iterate, if this program is little more than what was left of it.

        That is so if its candidate was taken whole, and the KKT residual is mostly its truncation error.
        """
        qp, left = self._qp, math.hypot(norm(taken.stationarity), norm(taken.feasibility))
        alike = qp.price == last._qp.price and qp.shift == last.shift and self._k == last._k
        if not (alike and qp.y is taken.y and qp.residual <= 1.2 * left):
            return
        self._v[~self._fixed] = last._v[~self._fixed]
        moved = np.concatenate((taken.xi, taken.row_change))
        self._v[: len(moved)] -= moved * ~qp.fixed
        self._y, self._pairs, self.barrier = last._y, last._pairs, last.barrier
        self._first_barrier, self._infeasible, self.remaining = (
            last._first_barrier,
            last._infeasible,
            last.remaining,
        )

    def iterate(self) -> tuple[Vector, Vector, Vector]:
        """ξ, y and z, not yet purified."""
        xi, z = self._v[: self._n], self._forces()[: self._n]
        if np.count_nonzero(fixed := self._fixed[: self._n]):
            z[fixed] = -self._qp.slopes(xi, self._y, self.shift)[fixed]
        return xi, self._y, z

    def advance(self) -> bool:
        """Take one predictor-corrector step. False if there is none to take."""
        newton = self._newton()
        if newton is None:
            return False
        direction, length = newton(None), 1.0
        if self._k:
            direction = self._corrected(newton, direction)
            length = min(1.0, max(_TO_BOUNDARY, 1 - max(self.remaining, 1e-8)) * direction.longest)
        self._v, self._y = self._v + length * direction.v, self._y + length * direction.y
        self._pairs = self._pairs + length * direction.pairs
        self._length, self._infeasible = length, (1 - length) * self._infeasible
        before, self.barrier = self.barrier, self._mean_product(self._pairs)
        self._setbacks += self.barrier > before and self._infeasible < 1e-3
        self.remaining = max(self._infeasible, self.barrier / self._first_barrier if self._k else 0.0)
        return math.isfinite(self.barrier + self._v.dot(self._v) + self._y.dot(self._y))

    def _newton(self) -> Callable[[Vector | None], _Direction] | None:
        """Factorize, and return Newton's step as a function of the products wλ to aim at, over w.

        None aims at zero: the predictor.
        """
        qp, k, n, kkt = self._qp, self._k, self._n, self._qp.workspace.kkt
        w, lam, xi = self._pairs[:k], self._pairs[k:], self._v[:n]
        ratio = lam / w
        diagonal = self._scatter(ratio) + self._pinned
        compliance = 1 / diagonal[n:]
        if not self._bending.factorize(
            diagonal[:n], self._summed(compliance) + qp.dual_shift, xi if k else None
        ):
            return None
        slopes = np.concatenate((qp.slopes(xi, self._y, self.shift), self._cost - self._tiled(self._y)))
        rows = self._summed(self._v[n:]) - qp.row_values(qp.jacobian.dot(xi), self._y)
        gap_error = self._gaps() - w
        pull = ratio * gap_error

        def direction(aims: Vector | None) -> _Direction:
            targets = 0.0 if aims is None else aims
            rhs = self._scatter(self._sign * (targets - pull)) - slopes
            reduced = np.concatenate((rhs[:n], rows + self._summed(rhs[n:] * compliance)))
            solution = kkt.solve(reduced, rough=aims is None and k > 0)  # a predictor only guides
            dy = solution[n:]
            dv = np.concatenate((solution[:n], (rhs[n:] + self._tiled(dy)) * compliance))
            dw = self._sign * dv[self._index] + gap_error
            pairs = np.concatenate((dw, targets - lam - ratio * dw))
            rates = pairs / self._pairs
            return _Direction(dv, dy, pairs, 1 / max(0.5, -float(rates[rates.argmin()])) if k else 2.0)

        return direction

    def _corrected(self, newton: Callable[[Vector | None], _Direction], predictor: _Direction) -> _Direction:
        """Mehrotra's corrector, and Gondzio's if the step is short and that lengthens it."""
        k, length = self._k, min(1.0, predictor.longest)
        w = self._pairs[:k]
        predicted = self._mean_product(self._pairs + length * predictor.pairs)
        centre = self.barrier * min(1.0, predicted / self.barrier) ** 3
        weight = 1.0 if length > 0.1 else length
        if self._setbacks >= 2 and length < 0.9:  # Mehrotra's heuristic can cycle, and plain centring cannot
            centre, weight = max(centre, 0.2 * self.barrier), 0.0
        targets = (centre - weight * predictor.pairs[:k] * predictor.pairs[k:]) / w
        best = newton(targets)
        if best.longest > 0.8 or len(self._qp.lower) < _CORRECTED_FROM:
            return best
        trial = self._pairs + min(1.0, 1.5 * best.longest + 0.2) * best.pairs
        products = trial[:k] * trial[k:]
        outliers = np.maximum(clip(products, 0.1 * centre, 10 * centre) - products, -10 * centre)
        centred = newton(targets + outliers / w)
        return centred if centred.longest > 1.01 * best.longest else best

    def is_hopeless(self) -> bool:
        """Whether no solution is within reach: ξ runs away, or the rows prove inconsistent."""
        qp, n, fixed = self._qp, self._n, self._fixed
        if largest(self._v[:n]) > qp.reach:
            return True
        if self._copies > 1 or qp.has_dual_shift or (self._k and self._length > 0.5 and self._infeasible > 0):
            return False
        jammed = self._length < 0.05 and self._infeasible > 1e-6
        if jammed and largest(self._y) > 1e3 * max(1.0, largest(qp.y), largest(qp.gradient)):
            return True
        # Farkas: every feasible ξ has (Jᵀy + z)·ξ ≤ the limits weighted by the multipliers.
        forces = self._forces()
        y = np.where(fixed[n:], self._y, forces[n:])
        support = self._v[n:].dot(y * fixed[n:]) - self._pairs[self._k :].dot(self._bound)
        imbalance = np.abs((qp.transposed_jacobian.dot(y) + forces[:n]) * ~fixed[:n]).sum()
        return bool(-support > 1e-3 * qp.reach * imbalance)

    def _gaps(self) -> Vector:
        gaps: Vector = self._sign * self._v[self._index] - self._bound
        return gaps

    def _forces(self) -> Vector:
        """The multipliers of v's bounds, in the signs of z."""
        return self._scatter(-self._sign * self._pairs[self._k :])

    def _mean_product(self, pairs: Vector) -> float:
        k = self._k
        return float(pairs[:k].dot(pairs[k:])) / k + 1e-300 if k else 0.0

    def _scatter(self, per_bound: Vector) -> Vector:
        return np.bincount(self._index, per_bound, len(self._v)).astype(float, copy=False)

    def _tiled(self, per_row: Vector) -> Vector:
        return per_row if self._copies == 1 else np.concatenate((per_row,) * self._copies)

    def _summed(self, per_slack: Vector) -> Vector:
        return per_slack if self._copies == 1 else per_slack.reshape(self._copies, -1).sum(axis=0)
