"""No perturbation."""

from __future__ import annotations

from typing import final

import attrs

from psqp.core.perturbation import Perturbation
from psqp.core.subproblem import Subproblem


@final
@attrs.frozen
class Newton(Perturbation):
    """Plain SQP (4.15)–(4.16): ψ, ω2 and ω3 are zero."""

    def pose(self, subproblem: Subproblem) -> Subproblem:
        return subproblem
