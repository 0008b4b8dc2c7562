"""A restoration phase: forget the objective for a while, and reduce the violation."""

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
from psqp.linalg.matrices import diagonal_matrix, largest, norm
from psqp.model.model import Point
from psqp.model.validation import count, instance_of
from psqp._tune import T

_FAR = T("rfar", 1e-3)  # a violation below this is left to the ordinary steps
_GOAL = T("rgoal", 1e-2)  # the phase ends when this share of the violation is left
_SHORT = T("rshort", 0.3)


@final
@attrs.frozen
class Restoration(Globalization):
    """Another globalization, relieved by Levenberg–Marquardt steps on ‖h‖² when it creeps far from feasibility.

    Those steps solve a convex QP that is always feasible, so they make headway where the linearized
    rows are a poor guide.

    Attributes:
        globalization: What takes the ordinary steps.
        patience: How many short or elastic steps may pass without halving the violation.
    """

    globalization: Globalization = attrs.field(default=LineSearch(), validator=instance_of(Globalization))
    patience: int = attrs.field(default=T("rpat", 5), validator=count(1))

    def start(self, *, nested: bool = False) -> Globalization:
        return self.globalization.start(nested=True) if nested else _Restoring(self)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        return self.start().advance(run, proposal)

    def _members(self) -> tuple[Part, ...]:
        return (self.globalization,)


@final
class _Restoring(Globalization):
    """A `Restoration` during one run."""

    def __init__(self, settings: Restoration) -> None:
        self._settings, self._ordinary = settings, settings.globalization.start()
        self._patience, self._poor_steps, self._mark = settings.patience, 0, np.inf
        self._goal: float | None = None  # the ‖h‖ at which the phase ends; None outside it
        self._damping = 0.0

    def prepare(self, subproblem: Subproblem) -> Subproblem:
        if self._goal is None:
            return self._ordinary.prepare(subproblem)
        # With no gradient, y = 0 and a dual shift of one, the QP minimizes ½‖h + h′ξ‖² + δ/2 ‖ξ‖².
        point = subproblem.point
        zeros = np.zeros(len(point.x))
        flat = diagonal_matrix(zeros, sparse=not isinstance(point.jacobian, np.ndarray))
        start = point.with_multipliers(np.zeros(len(point.y)), zeros)
        return Subproblem(start, flat, -point.gradient, dual_shift=1.0, damping=self._damping)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        if self._goal is not None:
            return self._restore(run, proposal, self._goal)
        move = self._ordinary.advance(run, proposal)
        if isinstance(move, Move):
            point = move.point
            if point.infeasibility < 0.5 * self._mark or point.infeasibility < _FAR:
                self._poor_steps, self._mark = 0, max(point.infeasibility, _FAR) if point.infeasibility >= _FAR else np.inf
            elif move.length < _SHORT or (move.safeguard == "elastic" and T("relastic", 1)):
                self._poor_steps += 1
            if self._poor_steps >= self._patience:
                self._goal, self._damping = _GOAL * norm(point.violation), T("rdamp", 1e-2) * norm(point.violation) / point.size
                self._poor_steps, self._mark, self._patience = 0, np.inf, 2 * self._patience
                self._slow = 0
        return move

    def escape(self, run: Run, point: Point) -> Move | None:
        self._goal = None
        return self._ordinary.escape(run, point)

    def _restore(self, run: Run, proposal: Proposal, goal: float) -> Move:
        point = proposal.point
        here = norm(point.violation)
        proposal = run.resume(proposal, lambda p: p.truncation_error <= 0.1 * (here - _predicted(p)))
        promised, length = here - _predicted(proposal), 1.0
        while promised > 0 and length > 1e-3:
            trial = point.moved(length * proposal.candidate.xi)
            if (gain := here - norm(trial.violation)) > 0.1 * length * promised and trial.is_finite():
                break
            length /= 2
        else:
            trial, gain, length = point, 0.0, 0.0
        self._damping *= 0.1 if length == 1 and gain > 0.5 * promised else 1.0 if length == 1 else 2 / max(length, 0.01)
        self._slow = self._slow + 1 if gain < T("rslow", 0.01) * here else 0
        if here - gain <= goal or not length or self._slow >= T("rslown", 3):
            self._goal, self._ordinary = None, self._settings.globalization.start()
        return Move(trial, proposal, length, safeguard="restoration")


def _predicted(proposal: Proposal) -> float:
    """‖h + h′ξ‖."""
    point = proposal.point
    return norm(point.model.violation(point.c + proposal.candidate.row_change))
