"""The search along one step, with second-order corrections."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

import attrs
import numpy as np

from psqp.core.globalization import Move
from psqp.core.proposal import Proposal
from psqp.core.run import Run
from psqp.globalization.merit import merit, rounding
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import norm
from psqp.model.model import Point

_RADIUS = 2.0  # after a full step fails, the next trial is within this many times the size of x
_BLOW = 2.0  # the violation may grow to this many times that of the start, or of 1 if that is more


@final
@attrs.define
class Backtracking:
    """Shortens a step until (2.7) holds. `LineSearch` describes the first four fields.

    Attributes:
        least_residual: The least KKT residual of the run so far.
        most_infeasibility: What ‖h‖₁ may not grow beyond. The merit function may be unbounded out there.
    """

    epsilon: float
    tau: float
    corrections: int
    adaptive: bool
    least_residual: float = math.inf
    most_infeasibility: float = math.inf

    def note(self, point: Point) -> None:
        """Take account of a new iterate."""
        if self.adaptive and self.most_infeasibility == math.inf:
            self.most_infeasibility = _BLOW * max(1.0, point.infeasibility)
        self.least_residual = min(self.least_residual, point.residual)

    def is_tolerable(self, point: Point, trial: Point) -> bool:
        """Whether the violation at a trial point is small enough for the merit function to be trusted."""
        return trial.infeasibility <= max(self.most_infeasibility, point.infeasibility)

    def search(
        self, run: Run, proposal: Proposal, penalty: float, slope: float, shortest: float
    ) -> Move | None:
        """The longest acceptable step, down to the share `shortest` of the first that is worth a trial."""
        point, candidate = proposal.point, proposal.candidate
        here, length, floor = merit(point, penalty), 1.0, 0.0
        while length >= floor and candidate.error < math.inf:
            ceiling = here + self.epsilon * length * min(slope, 0.0)
            trial = proposal.trial(length)
            if self._passes(point, trial, penalty, ceiling, length):
                return Move(trial, proposal, length, penalty)
            for corrected in self._corrected(run, proposal, trial, length, penalty, ceiling):
                if self._passes(point, corrected, penalty, ceiling, length):
                    return Move(corrected, proposal, length, penalty, corrected=True)
            if not slope < 0:
                break
            shorter = self.tau * length
            if length == 1:
                within = _RADIUS * point.size / candidate.size if self.adaptive else 1.0
                shorter, floor = min(shorter, within), shortest * min(1.0, within)
            length = shorter
        return None

    def _passes(self, point: Point, trial: Point, penalty: float, ceiling: float, length: float) -> bool:
        if not self.is_tolerable(point, trial):
            return False
        excess = merit(trial, penalty) - ceiling
        if length == 1 and 0 < excess < 1e6 * point.model.precision * (abs(ceiling) + 1 + penalty):
            # So small a difference says little. The KKT residual is still a good judge.
            if self.adaptive and trial.is_finite() and trial.residual < 0.5 * self.least_residual:
                return True
            excess -= rounding(point, penalty)
        return excess <= 0 and trial.is_finite()

    def _corrected(
        self, run: Run, proposal: Proposal, trial: Point, length: float, penalty: float, ceiling: float
    ) -> Iterator[Point]:
        """Newton steps from a trial point back to the rows' predicted values, by the last factorization."""
        point, candidate, kkt = proposal.point, proposal.candidate, run.workspace.kkt
        n, model = len(point.x), point.model
        if not (self.corrections and trial.infeasibility > 0 and proposal.subproblem.is_sqp):
            return
        predicted = point.c + length * candidate.row_change
        at_best = (
            trial.fun + candidate.y.dot(trial.c - predicted) + penalty * (1 - length) * point.infeasibility
        )
        active = (candidate.y != 0) | model.fixed[n:]
        if not (at_best <= ceiling + 0.1 * (merit(trial, penalty) - ceiling) and np.count_nonzero(active)):
            return
        if kkt.jacobian is not point.jacobian:  # the inner solver keeps its factors to itself
            kkt.load(proposal.subproblem.hessian, point.jacobian)
            kkt.convexify(PINNED * ((candidate.z != 0) | model.fixed[:n]), PINNED * ~active, candidate.shift)
        for _ in range(self.corrections):
            step = kkt.solve(np.concatenate((np.zeros(n), (predicted - trial.c) * active)))[:n]
            if not norm(step) <= 10.0 * length * norm(candidate.xi):
                return
            before, trial = trial, trial.moved(step)
            yield trial
            if not trial.infeasibility < 0.9 * before.infeasibility:
                return
