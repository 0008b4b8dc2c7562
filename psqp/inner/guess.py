"""Trying the last active set before a full QP solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

import attrs
import numpy as np

from psqp.core.inner import InnerSolver
from psqp.core.method import Method
from psqp.core.qp import Candidate, QuadraticProgram
from psqp.inner.interior_point import InteriorPoint
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Mask, Vector
from psqp.model.validation import count, instance_of
from psqp._tune import T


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
        memory = qp.workspace.memory
        sides = np.sign(np.concatenate((qp.z, qp.y))) * ~qp.fixed
        missed = memory.pop(ActiveSetGuess, None)
        # After a miss, wait until the active set has nearly settled.
        settled = missed is None or np.count_nonzero(sides != missed) <= T("bk0", 5) + T("bk", 0.1) * np.count_nonzero(sides)
        if settled and qp.price == math.inf:
            yield from self._guesses(qp, sides)
        memory[ActiveSetGuess] = sides
        yield from self.then.candidates(qp)

    def _guesses(self, qp: QuadraticProgram, sides: Vector) -> Iterator[Candidate]:
        n, lower, upper, fixed = qp.n, qp.lower, qp.upper, qp.fixed
        qp.workspace.kkt.load(qp.hessian, qp.jacobian)
        at_lower, at_upper = fixed | ((sides < 0) & (lower > -np.inf)), (sides > 0) & (upper < np.inf)
        shift, changes = qp.shift, math.inf
        plausible = T('plaus', 1e4) ** 2 * (1 + qp.gradient.dot(qp.gradient) + qp.y.dot(qp.y))
        for _ in range(self.updates + 1):
            active = at_lower | at_upper
            if np.count_nonzero(active) > max(n, np.count_nonzero(fixed)):
                return
            target = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
            xi, y, z, shift = _equality_solution(qp, active, target, qp.y, shift)
            if not (xi.dot(xi) <= n * qp.reach**2 and y.dot(y) <= plausible):
                return
            yield qp.candidate(xi, y, z, shift=shift)
            values = np.where(active, target, np.concatenate((xi, qp.row_values(qp.jacobian @ xi, y))))
            pushed = values + np.concatenate((z, y))
            at_lower, at_upper = fixed | (~at_upper & (pushed < lower)), ~at_lower & (pushed > upper)
            before, changes = changes, np.count_nonzero((at_lower | at_upper) != active)
            if not 0 < changes <= T("gain", 1.0) * before:
                return


def _equality_solution(
    qp: QuadraticProgram, active: Mask, target: Vector, y: Vector, shift: float
) -> tuple[Vector, Vector, Vector, float]:
    """ξ, y, z and δ, with the active variables and rows held at `target` and the others free."""
    n, kkt = qp.n, qp.workspace.kkt
    held, rows = active[:n], active[n:]
    shift = kkt.convexify(PINNED * held, np.where(rows, qp.dual_shift, PINNED), shift)
    xi, y = target[:n], y * rows
    unknown = np.concatenate((~held, rows))
    residual = np.concatenate((qp.slopes(xi, y, shift), qp.row_values(qp.jacobian @ xi, y) - target[n:]))
    step = kkt.solve(residual * unknown) * unknown
    xi, y = xi - step[:n], y - step[n:]
    z = -qp.slopes(xi, y, shift) * held if np.count_nonzero(held) else np.zeros(n)
    return xi, y, z, shift
