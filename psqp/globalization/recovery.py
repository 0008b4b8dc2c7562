"""Second chances for a run that has come to rest somewhere other than at a minimum."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from psqp.core.globalization import Globalization, Move
from psqp.core.part import Part
from psqp.core.proposal import Proposal
from psqp.core.run import Run
from psqp.core.status import Status
from psqp.core.subproblem import Subproblem
from psqp.globalization.line_search import LineSearch
from psqp.globalization.saddle import has_weak_limits, lower_point
from psqp.linalg.matrices import stored
from psqp.model.model import Point
from psqp.model.scaling import irregular
from psqp.model.validation import count, instance_of

_NEARLY_SOLVED = 1e-5  # a run that stalls with a smaller KKT residual has met rounding, not a bad region
_ESCAPES = 20


@final
@attrs.frozen
class Recovery(Globalization):
    """Another globalization, with restarts and an escape from saddle points.

    When the other gives up, the run goes on from a nearby point inside the bounds: near where it
    stopped and near where it began, by turns and ever farther off. At a KKT point it looks for
    negative curvature, and follows it if there is any.

    Attributes:
        globalization: What takes the ordinary steps.
        restarts: The most restarts in one run.
        saddles: Whether to look for negative curvature.
    """

    globalization: Globalization = attrs.field(default=LineSearch(), validator=instance_of(Globalization))
    restarts: int = attrs.field(default=4, validator=count(0))
    saddles: bool = True

    def start(self, *, nested: bool = False) -> Globalization:
        return self.globalization.start(nested=True) if nested else _Recovering(self)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        return self.start().advance(run, proposal)

    def _members(self) -> tuple[Part, ...]:
        return (self.globalization,)


@final
class _Recovering(Globalization):
    """A `Recovery` during one run."""

    def __init__(self, settings: Recovery) -> None:
        self._settings = settings
        self._ordinary = settings.globalization.start()
        self._first: Point | None = None
        self._last: Proposal | None = None
        self._failures: list[Status] = []
        self._escapes = 0

    def prepare(self, subproblem: Subproblem) -> Subproblem:
        return self._ordinary.prepare(subproblem)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        point = proposal.point
        self._first = self._first or point
        move = self._ordinary.advance(run, proposal)
        if isinstance(move, Move):
            self._last = move.proposal
            return move
        if move not in (Status.INFEASIBLE, Status.STALLED) or (
            move is Status.STALLED and point.residual < _NEARLY_SOLVED
        ):
            return move
        self._failures.append(move)
        attempt = len(self._failures)
        if attempt <= self._settings.restarts:
            origin = point if attempt % 2 else self._first
            for spread in (0.1 * attempt, 0.01, 1e-4):
                if (restart := _jolted(origin, spread, attempt)).is_finite():
                    return self._afresh(restart, "restart")
        return Status.INFEASIBLE if Status.INFEASIBLE in self._failures else move

    def escape(self, run: Run, point: Point) -> Move | None:
        if not self._settings.saddles or self._escapes >= _ESCAPES:
            return self._ordinary.escape(run, point)
        last = self._last
        subproblem = last.subproblem if last else run.method.perturbation.pose(Subproblem(point))
        exact = point.model.has_hessian and subproblem.approximation is None
        if last and exact and _shows_a_minimum(last, point):
            return None
        lower = lower_point(run, point, use_hessian=exact)
        self._escapes += 1
        return lower and self._afresh(lower, "curvature")

    def _afresh(self, point: Point, safeguard: str) -> Move:
        self._ordinary, self._last = self._settings.globalization.start(), None
        return Move(point, safeguard=safeguard)


def _shows_a_minimum(last: Proposal, point: Point) -> bool:
    """Whether the inertia of the last subproblem's KKT matrix already vouches for the point."""
    if last.candidate.shift or last.subproblem.terms or has_weak_limits(point):
        return False
    if last.point.residual < 1e-2:
        return True
    pairs = (last.point.hessian, point.hessian), (last.point.jacobian, point.jacobian)
    return all(np.array_equal(stored(then), stored(now)) for then, now in pairs)  # the problem is a QP


def _jolted(point: Point, spread: float, seed: int) -> Point:
    """A point about `spread` away in relative terms, clear of the bounds, with no multipliers."""
    model, x = point.model, point.x
    steps = spread * np.minimum(np.maximum(np.abs(x), 1.0), model.xu - model.xl) * irregular(len(x), seed)
    outside = (x + steps <= model.xl) | (x + steps >= model.xu)
    return model.point(np.where(outside, x - steps, x + steps), np.zeros(model.m), np.zeros(model.n))
