"""The subproblem (4.19) at a point, and the records that it is stated with."""

from __future__ import annotations

import abc
import math
from typing import ClassVar, final

import attrs
import numpy as np

from psqp.core.penalty import Penalty
from psqp.core.qp import QuadraticProgram, Workspace
from psqp.linalg.matrices import Matrix, Vector, add, diagonal_matrix
from psqp.model.lazy import lazy
from psqp.model.model import Point

_PAPERS_RULE = Penalty()
_REACH = 1e6  # a step this many times the size of x is no use to any globalization


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Step:
    """A primal-dual step (ξ, η, ζ) from `point`.

    Attributes:
        xi: ξ, the change in x, shape (n,).
        y: The new multipliers of all rows, shape (m,).
    """

    point: Point
    xi: Vector
    y: Vector

    @lazy
    def eta(self) -> Vector:
        """η, the change in the multipliers of the equality rows."""
        return (self.y - self.point.y)[self.point.equalities]

    @lazy
    def zeta(self) -> Vector:
        """ζ, the change in the multipliers of the inequality rows."""
        return (self.y - self.point.y)[self.point.inequalities]


class Terms(abc.ABC):
    """The part of a subproblem that is not quadratic: ψ and ω as functions of the step. None is zero."""

    includes_hessian: ClassVar[bool] = False
    """Whether the values are those of ψ + ½⟨L″ξ, ξ⟩, for a ψ that cancels that term."""

    @abc.abstractmethod
    def values(self, step: Step) -> tuple[float, Vector | None]:
        """ψ, and ω for all rows."""

    @abc.abstractmethod
    def derivatives(self, step: Step) -> tuple[Vector, Matrix | None]:
        """Their derivatives in ξ."""

    @abc.abstractmethod
    def hessian(self, step: Step) -> Matrix:
        """The second derivative in ξ of ψ + y⁺·ω."""

    def dual_shift(self, step: Step) -> Vector | float:
        """How fast each ω falls as its own multiplier rises."""
        return 0.0


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Subproblem:
    """The subproblem at a point. `Subproblem(point)` is plain SQP's, and `plus` perturbs it.

    The perturbation sets the first group of fields, and the globalization the last four.

    Attributes:
        point: The current iterate.
        approximation: A matrix that stands in for L″, which is then never evaluated.
        linear: Added to the gradient.
        quadratic: Added to the Hessian.
        dual_shift: σ in the rows c + Jξ − σ(y⁺ − y).
        terms: Whatever is not quadratic. With any, the subproblem is solved by a nested run.
        damping: The least δ in a term δ/2 ‖ξ‖² that shortens the step.
        price: If finite, the rows are elastic at this cost for each unit of violation.
        penalty: The merit function's penalty so far.
        penalty_rule: The rule that raises it.
    """

    point: Point
    approximation: Matrix | None = None
    linear: Vector | None = None
    quadratic: Matrix | None = None
    dual_shift: Vector | float = 0.0
    terms: tuple[Terms, ...] = ()
    damping: float = 0.0
    price: float = math.inf
    penalty: float = 1.0
    penalty_rule: Penalty = _PAPERS_RULE

    def plus(
        self,
        *,
        gradient: Vector | None = None,
        hessian: Matrix | None = None,
        dual_shift: Vector | float = 0.0,
        terms: Terms | None = None,
    ) -> Subproblem:
        """This subproblem with ψ = gradient·ξ + ½⟨hessian ξ, ξ⟩ and ω = −dual_shift·(y⁺ − y) added."""
        if terms is not None and terms.includes_hessian:
            self._require_hessian()
        return attrs.evolve(
            self,
            linear=_sum(self.linear, gradient),
            quadratic=_sum(self.quadratic, hessian),
            dual_shift=self.dual_shift + dual_shift,
            terms=self.terms if terms is None else (*self.terms, terms),
        )

    def approximated(self, matrix: Matrix) -> Subproblem:
        """This subproblem with `matrix` in the place of L″."""
        self._require_hessian()
        return Subproblem(self.point, matrix, self.linear, self.quadratic, self.dual_shift, self.terms)

    def plain(self) -> Subproblem:
        """The plain SQP subproblem at the same point, with the same approximation of L″ if any."""
        return Subproblem(self.point, self.approximation)

    def guarded(self, damping: float, price: float, penalty: float, penalty_rule: Penalty) -> Subproblem:
        """This subproblem with a globalization's settings."""
        posed = self.point, self.approximation, self.linear, self.quadratic, self.dual_shift, self.terms
        return Subproblem(*posed, damping, price, penalty, penalty_rule)

    @property
    def is_sqp(self) -> bool:
        """Whether this is a QP with the linearized rows, so that its solution is an SQP step."""
        return not (self.terms or isinstance(self.dual_shift, np.ndarray) or self.dual_shift)

    @property
    def gradient(self) -> Vector:
        """The gradient at ξ = 0 of the quadratic part."""
        return self.point.gradient if self.linear is None else self.point.gradient + self.linear

    @lazy
    def hessian(self) -> Matrix:
        """The Hessian of the quadratic part."""
        point = self.point
        if self.terms and any(terms.includes_hessian for terms in self.terms):
            base = diagonal_matrix(np.zeros(len(point.x)), sparse=not isinstance(point.jacobian, np.ndarray))
        else:
            base = point.hessian if self.approximation is None else self.approximation
        return _sum(base, self.quadratic)

    def limits(self) -> tuple[Vector, Vector]:
        """The limits on the step and on the change in the rows."""
        point = self.point
        return point.model.lower - point.values, point.model.upper - point.values

    def quadratic_program(self, tolerance: float, workspace: Workspace) -> QuadraticProgram:
        """The quadratic part, as an inner solver receives it."""
        point = self.point
        return QuadraticProgram(
            self.hessian, self.gradient, point.jacobian, *self.limits(), point.y, point.z,
            self.damping, self.dual_shift, self.price, tolerance, point.residual,
            _REACH * point.span, workspace,
        )  # fmt: skip

    def _require_hessian(self) -> None:
        if self.approximation is not None or any(terms.includes_hessian for terms in self.terms):
            raise ValueError("perturbation: two terms of the sum each take the place of L″; keep one of them")


def _sum(a: Matrix | None, b: Matrix | None) -> Matrix | None:
    return b if a is None else a if b is None else add(a, b)
