"""The iterates of the interior-point method, and Newton's step between them."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from psqp.core.qp import QuadraticProgram
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Vector, clip, largest
from psqp._tune import T

_TO_BOUNDARY = T("tb", 0.995)
_CORRECTORS = T("gondzio", 0)


@final
class CentralPath:
    """Follows the perturbed central path (2.18) of one program.

    The unknowns are v = (ξ, t), where t is one slack for each row, or three if the rows are elastic:
    Jξ = t₁ + t₂ + t₃ with t₁ within the limits, and t₂ ≥ 0 ≥ t₃ paid for. Each finite bound on v has
    a gap w > 0 and a multiplier λ > 0. The gaps are unknowns of their own, so v may start anywhere.
    Slacks, gaps and λ are eliminated from Newton's equations, which leaves a diagonal on the KKT matrix.

    Attributes:
        shift: The δ that has been added to H so far.
        barrier: The mean of the products wλ.
        remaining: The share of the start's infeasibility and barrier that is left.
    """

    def __init__(self, qp: QuadraticProgram, *, warm: bool) -> None:
        self._qp, n, m = qp, qp.n, qp.m
        self._kkt = qp.workspace.kkt
        self._kkt.load(qp.hessian, qp.jacobian)
        lower, upper, self._cost, self._copies = qp.lower, qp.upper, np.zeros(m), 1
        if qp.price < math.inf:
            zeros, ones = np.zeros(m), np.ones(m)
            lower = np.concatenate((lower, zeros, -np.inf * ones))
            upper = np.concatenate((upper, np.inf * ones, zeros))
            self._cost, self._copies = qp.price * np.concatenate((zeros, ones, -ones)), 3
        fixed = lower == upper
        below = np.flatnonzero((lower > -np.inf) & ~fixed)
        above = np.flatnonzero((upper < np.inf) & ~fixed)
        self._index = np.concatenate((below, above))
        self._sign = np.ones(len(self._index))
        self._sign[len(below) :] = -1.0
        self._bound = np.concatenate((lower[below], -upper[above]))
        self._pinned = np.where(fixed, PINNED, 1 / PINNED)
        self._fixed, self._n, self._size = fixed, n, len(lower)
        self._extra = self._top = 0.0; self._bent = 0
        self.shift, self._length, self._steps = qp.shift, 1.0, 0
        self._start(clip(np.zeros(len(lower)), lower, upper), warm)

    def _start(self, v: Vector, warm: bool) -> None:
        qp, n = self._qp, self._n
        known = warm and bool(qp.y.any() or qp.z.any())
        level = min(T("wmax", 1.0), max(T("wfac", 1.0) * qp.residual, T("wmin", 1e-6))) if warm else 1.0
        y = clip(qp.y, -0.9 * qp.price, 0.9 * qp.price) if known else np.zeros(qp.m)
        multipliers = np.concatenate((qp.z * known, self._tiled(y) - self._cost))
        gaps = self._sign * v[self._index] - self._bound
        duals = -self._sign * multipliers[self._index]
        w = np.maximum(gaps, math.sqrt(level))
        if T("wpush", 0):
            w = np.maximum(gaps, level / np.maximum(duals, math.sqrt(level)))
        self._pairs = np.concatenate((w, np.maximum(duals, level / w)))
        self._v, self._y = v, y
        self.barrier = self._mean_product(self._pairs)
        self._first_barrier, self._infeasible, self.remaining = self.barrier, 1.0, 1.0

    def iterate(self) -> tuple[Vector, Vector, Vector]:
        """ξ, y and z, not yet purified."""
        n = self._n
        z = -self._scatter(self._sign * self._pairs[len(self._index) :])[:n]
        if (fixed := self._fixed[:n]).any():
            z[fixed] = -self._slopes()[:n][fixed]
        return self._v[:n], self._y, z

    def advance(self) -> bool:
        """Take one predictor-corrector step. False if there is none to take."""
        k, n = len(self._index), self._n
        w, lam = self._pairs[:k], self._pairs[k:]
        ratio = lam / w
        diagonal = self._scatter(ratio) + self._pinned
        compliance = 1 / diagonal[n:]
        dual = self._summed(compliance) + self._qp.dual_shift
        lowest = self.shift
        if T("relax", 0.0) and self.shift > self._qp.shift and self._length > T("relaxlen", 0.5) and self._steps < T("relaxn", 30):
            lowest = max(self._qp.shift, self.shift / T("relax", 0.0))
        if T("free", 30):
            lowest = max(self.shift, self._extra / T("xfall", 3.0)) if self._extra > T("xmin", 1e-3) * self._top else self.shift
        needed = self._kkt.convexify(diagonal[:n], dual, lowest)
        if math.isnan(needed):
            return False
        self._extra = needed if needed > self.shift else 0.0
        self._top = max(self._top, needed)
        if needed > lowest: self._bent += 1
        if needed > lowest and (self._bent > T("free", 30) or not k or largest(self._v[:n]) > T("rad", 1.0) * self._qp.reach * 1e-6):
            self.shift, self._extra = needed, 0.0
        slopes = self._slopes()
        rows = self._summed(self._v[n:]) - self._qp.row_values(self._qp.jacobian @ self._v[:n], self._y)
        gap_error = self._sign * self._v[self._index] - self._bound - w
        pull = ratio * gap_error

        def direction(targets: Vector | float) -> tuple[Vector, Vector, Vector]:
            """Newton's step towards λ = targets + (λ/w)(w − w⁺), as (dv, dy, d(w, λ))."""
            rhs = self._scatter(self._sign * (targets - pull)) - slopes
            solution = self._kkt.solve(np.concatenate((rhs[:n], rows + self._summed(rhs[n:] * compliance))))
            dy = solution[n:]
            dv = np.concatenate((solution[:n], (rhs[n:] + self._tiled(dy)) * compliance))
            dw = self._sign * dv[self._index] + gap_error
            return dv, dy, np.concatenate((dw, targets - lam - ratio * dw))

        dv, dy, dpairs = direction(0.0)
        length = 1.0
        if k:
            length = self._longest(dpairs)
            predicted = self._mean_product(self._pairs + length * dpairs)
            centre = self.barrier * min(1.0, (predicted / self.barrier) ** 3)
            if self._extra:
                centre = max(centre, T("hold", 0.0) * self.barrier)
            weight = 1.0 if length > T("mehro", 0.1) else length
            targets = (centre - weight * dpairs[:k] * dpairs[k:]) / w
            dv, dy, dpairs = direction(targets)
            length = self._longest(dpairs)
            for _ in range(_CORRECTORS):
                if length > T("glen", 0.8):
                    break
                trial = self._pairs + min(1.0, 1.5 * length + T("gadd", 0.2)) * dpairs
                products = trial[:k] * trial[k:]
                more = targets + np.maximum(clip(products, 0.1 * centre, 10 * centre) - products, -10 * centre) / w
                better = direction(more)
                if (longer := self._longest(better[2])) < 1.01 * length:
                    break
                (dv, dy, dpairs), length, targets = better, longer, more
            length = min(1.0, max(_TO_BOUNDARY, 1 - self.remaining, 0.0) * self._longest(dpairs, 2.0), ) if self.remaining > 1e-8 else min(1.0, (1-1e-8) * self._longest(dpairs, 2.0))
        self._v, self._y = self._v + length * dv, self._y + length * dy
        self._pairs = self._pairs + length * dpairs
        self._length, self._steps = length, self._steps + 1
        self._infeasible *= 1 - length
        self.barrier = self._mean_product(self._pairs)
        self.remaining = max(self._infeasible, self.barrier / self._first_barrier if k else 0.0)
        return math.isfinite(self.barrier + dv.sum() + dy.sum())

    def is_hopeless(self) -> bool:
        """Whether the program has no solution within reach: ξ runs away, or the multipliers prove it infeasible."""
        qp, n, k = self._qp, self._n, len(self._index)
        if largest(self._v[:n]) > qp.reach:
            return True
        if self._copies > 1 or (k and self._length > 0.5 and self._infeasible > 0):
            return False
        # Farkas: every feasible ξ has (Jᵀy + z)·ξ ≤ the limits weighted by the multipliers.
        lam, fixed = self._pairs[k:], self._fixed
        forces = -self._scatter(self._sign * lam)
        y = np.where(fixed[n:], self._y, forces[n:])
        support = self._v[n:].dot(y * fixed[n:]) - lam.dot(self._bound)
        imbalance = np.abs((qp.transposed_jacobian @ y + forces[:n]) * ~fixed[:n]).sum()
        return bool(-support > T("farkas", 1e-3) * qp.reach * imbalance and not np.any(qp.dual_shift))

    def _slopes(self) -> Vector:
        """The gradient in v of the Lagrangian without the bounds' terms."""
        qp, xi = self._qp, self._v[: self._n]
        slopes = qp.gradient + qp.hessian @ xi + qp.transposed_jacobian @ self._y
        if self.shift:
            slopes += self.shift * xi
        return np.concatenate((slopes, self._cost - self._tiled(self._y)))

    def _longest(self, dpairs: Vector, cap: float = 1.0) -> float:
        """The longest step, up to `cap`, that keeps w and λ nonnegative."""
        rates = dpairs / self._pairs
        return 1 / max(1 / cap, -float(rates[rates.argmin()]))

    def _mean_product(self, pairs: Vector) -> float:
        k = len(self._index)
        return float(pairs[:k].dot(pairs[k:])) / k + 1e-300 if k else 0.0

    def _scatter(self, per_bound: Vector) -> Vector:
        return np.bincount(self._index, per_bound, self._size).astype(float, copy=False)

    def _tiled(self, per_row: Vector) -> Vector:
        return per_row if self._copies == 1 else np.concatenate((per_row,) * self._copies)

    def _summed(self, per_slack: Vector) -> Vector:
        return per_slack if self._copies == 1 else per_slack.reshape(self._copies, -1).sum(axis=0)
