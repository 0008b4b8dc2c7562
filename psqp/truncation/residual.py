"""The local tests: the subproblem's accuracy must keep up with the KKT residual ρ."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import attrs

from psqp.core.method import Method
from psqp.core.proposal import Proposal
from psqp.core.truncation import Truncation
from psqp.model.validation import within


@final
@attrs.frozen
class Forcing:
    """The forcing function φ(t) = min(ratio·t, factor·t^power).

    Attributes:
        power: Above 1 for a superlinear rate, and 2 for a quadratic one.
        ratio: What is asked while t is large, where a power asks nothing.
        factor: How soon the power takes over. It does not change the rate.
    """

    power: float = attrs.field(default=1.5, validator=within("[1, inf)"))
    ratio: float = attrs.field(default=0.1, validator=within("(0, inf]"))
    factor: float = attrs.field(default=1.0, validator=within("(0, inf)"))

    def __call__(self, t: float) -> float:
        return min(self.factor * _power(t, self.power), self.ratio * t)


def _callable(_: Any, field: Any, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{field.name} must be a function of the KKT residual, got {value!r}")


@final
@attrs.frozen
class ResidualTest(Truncation):
    """(2.15): max(‖ω1‖, ‖ω2‖) ≤ φ(ρ).

    Attributes:
        forcing: φ. The rate is superlinear if φ(t) = o(t), and quadratic if φ(t) = O(t²).
    """

    forcing: Callable[[float], float] = attrs.field(
        default=Forcing(), validator=_callable, repr=lambda f: getattr(f, "__name__", repr(f))
    )

    def accepts(self, proposal: Proposal) -> bool:
        return bool(proposal.truncation_error <= self.forcing(proposal.point.residual))


@final
@attrs.frozen
class BarrierLevel(Truncation):
    """The a-priori level of section 2.2: the path-following parameter σ must fall to ρ^power.

    Attributes:
        power: q. Above 2 it implies (2.15); above 1 will do under strict complementarity.
    """

    power: float = attrs.field(default=2.5, validator=within("(1, inf)"))

    def accepts(self, proposal: Proposal) -> bool:
        return bool(proposal.candidate.barrier <= _power(proposal.point.residual, self.power))

    def check(self, method: Method) -> None:
        if not getattr(method.inner, "has_barrier", False):
            raise ValueError(
                f"truncation: BarrierLevel needs an inner solver that reports a path-following parameter, "
                f"and {type(method.inner).__name__} does not. Use InteriorPoint, or ResidualTest."
            )


def _power(t: float, power: float) -> float:
    try:
        return math.pow(t, power)
    except OverflowError:
        return math.inf
