"""How the interior-point method meets negative curvature."""

from __future__ import annotations

import math
from typing import final

from psqp.core.qp import QuadraticProgram
from psqp.linalg.matrices import Vector, largest

_BENDS = 30  # times that negative curvature may be met before the program itself is shifted


@final
class Bending:
    """Factorizes with the right inertia, changing the program only if it must.

    Early iterates are far from the bounds that will hold ξ, so they need a much larger δ than the
    solution does. That δ therefore bends Newton's step alone. It is added to the program's H only
    when ξ grows large or the bending does not end.

    Attributes:
        shift: The δ added to the program.
        needed: The δ in the last factorization.
    """

    def __init__(self, qp: QuadraticProgram) -> None:
        self._kkt, self._far = qp.workspace.kkt, 1e-6 * qp.reach  # about the size of x
        self._kkt.load(qp.hessian, qp.jacobian)
        self.shift = self.needed = self._greatest = qp.shift
        self._bends = 0

    def straighten(self) -> bool:
        """Add the greatest δ so far to the program, and say whether that is a change."""
        changed, self.shift, self._bends = self.shift < self._greatest, self._greatest, _BENDS
        return changed

    def factorize(self, primal: Vector, dual: Vector, xi: Vector | None) -> bool:
        """Factorize at the iterate ξ, which is None if no bound can stop it. False if no δ will do."""
        first = max(self.shift, self.needed / 3.0) if self.needed > 1e-3 * self._greatest else self.shift
        self.needed = self._kkt.convexify(primal, dual, first)
        self._greatest = max(self._greatest, self.needed)
        if self.needed > first:
            self._bends += 1
            if xi is None or self._bends > _BENDS or largest(xi) > self._far:
                self.shift = self.needed
        return not math.isnan(self.needed)
