"""Trying the last active set before a full QP solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, final

import attrs
import numpy as np

from psqp.core.inner import InnerSolver
from psqp.core.qp import Candidate, QuadraticProgram
from psqp.inner.interior_point import InteriorPoint
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Mask, Vector, largest
from psqp.model.validation import count, instance_of
from psqp._tune import T

if TYPE_CHECKING:
    from psqp.core.method import Method


@final
@attrs.frozen
class ActiveSetGuess:
    """Solves the equality QP on the last active set, then on a few primal-dual updates of that set.

    Near a solution the guess is right, and a major iteration costs one factorization. The updates
    need not converge, so another solver takes over when they stop gaining.

    Attributes:
        then: The solver that takes over.
        updates: The most updates of the set.
    """

    then: InnerSolver = attrs.field(default=InteriorPoint(), validator=instance_of(InnerSolver))
    updates: int = attrs.field(default=T("updates", 5), validator=count(0))

    @property
    def has_barrier(self) -> bool:
        return getattr(self.then, "has_barrier", False)

    def check(self, method: Method) -> None:
        if hasattr(self.then, "check"):
            self.then.check(method)

    def candidates(self, qp: QuadraticProgram) -> Iterator[Candidate]:
        if qp.price == math.inf:
            yield from self._guesses(qp)
        yield from self.then.candidates(qp)

    def _guesses(self, qp: QuadraticProgram) -> Iterator[Candidate]:
        n, lower, upper = qp.n, qp.lower, qp.upper
        qp.workspace.kkt.load(qp.hessian, qp.jacobian)
        fixed = lower == upper
        multipliers = np.concatenate((qp.z, qp.y))
        pushed = multipliers
        at_lower, at_upper = fixed | (pushed < lower), (pushed > upper) & ~fixed
        shift, changes = qp.shift, math.inf
        for _ in range(self.updates + 1):
            active = at_lower | at_upper
            if np.count_nonzero(active) > n and not fixed[active].all() and T("over", 1):
                return
            target = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
            values, multipliers, shift = _equality_solution(qp, active, target, multipliers[n:], shift)
            if not largest(values[:n]) <= qp.reach:
                return
            candidate = qp.candidate(values[:n], multipliers[n:], multipliers[:n], shift=shift)
            yield candidate
            pushed = values + multipliers
            were_lower, were_upper = at_lower, at_upper
            at_lower = fixed | (~were_upper & (pushed < lower))
            at_upper = ~fixed & ~were_lower & (pushed > upper)
            before, changes = changes, np.count_nonzero((at_lower != were_lower) | (at_upper != were_upper))
            if not changes or changes > T("gain", 1.0) * before:
                return


def _equality_solution(
    qp: QuadraticProgram, active: Mask, target: Vector, y: Vector, shift: float
) -> tuple[Vector, Vector, float]:
    """(ξ, rows), (z, y) and δ, with the active variables and rows held at `target` and the others free."""
    n, kkt = qp.n, qp.workspace.kkt
    shift = kkt.convexify(PINNED * active[:n], np.where(active[n:], qp.dual_shift, PINNED), shift)
    xi, y = target[:n], y * active[n:]

    def slopes() -> Vector:
        slopes: Vector = qp.gradient + qp.hessian @ xi + qp.transposed_jacobian @ y + shift * xi
        return slopes

    rhs = np.concatenate((-slopes(), target[n:] - qp.row_values(qp.jacobian @ xi, y)))
    free = np.concatenate((~active[:n], active[n:]))
    step = kkt.solve(rhs * free) * free
    xi, y = xi + step[:n], y + step[n:]
    values = np.where(active, target, np.concatenate((xi, qp.row_values(qp.jacobian @ xi, y))))
    return values, np.concatenate((-slopes() * active[:n], y)), shift
