"""Stabilized SQP."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from psqp.core.perturbation import Perturbation
from psqp.core.subproblem import Step, Subproblem
from psqp.linalg.matrices import Vector
from psqp.model.model import Point
from psqp.model.validation import within


@final
@attrs.frozen
class Stabilized(Perturbation):
    """ω = −σ(y⁺ − y) on every row, with σ = min(ρ, limit).

    The subproblem is always feasible and its multipliers are unique, so the rate stays superlinear
    where the problem's are not.

    Attributes:
        limit: The greatest σ. Far from a solution, σ = ρ would all but drop the constraints.
    """

    limit: float = attrs.field(default=1e-2, validator=within("(0, inf]"))

    def omega2(self, point: Point, step: Step) -> Vector:
        return -self._sigma(point) * step.eta

    def omega3(self, point: Point, step: Step) -> Vector:
        return -self._sigma(point) * step.zeta

    def omega1(self, point: Point, step: Step) -> Vector:
        return np.zeros(len(step.xi))

    def pose(self, subproblem: Subproblem) -> Subproblem:
        return subproblem.plus(dual_shift=self._sigma(subproblem.point))

    def _sigma(self, point: Point) -> float:
        return min(point.residual, self.limit)
