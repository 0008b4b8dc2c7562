"""Telling a slow run from one that has stopped getting anywhere."""

from __future__ import annotations

import math
from typing import final

from psqp.core.globalization import Move
from psqp.globalization.merit import merit
from psqp.linalg.matrices import largest
from psqp.model.model import Point

_WINDOW = 25  # steps over which creeping is judged


@final
class Progress:
    """Watches the steps of one run.

    Args:
        patience: How many steps in a row may change the merit function by no more than rounding.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._idle = self._steps = self._safeguarded = 0
        self._least_residual = math.inf
        self._mark: tuple[float, float, float] | None = None

    def has_stalled(self, point: Point, move: Move) -> bool:
        new, self._steps = move.point, self._steps + 1
        self._safeguarded += bool(move.safeguard)
        before = merit(point, move.penalty)
        if new.residual < 0.9 * self._least_residual:
            self._idle = 0
        elif largest(new.x - point.x) <= 1e-12 * point.size:
            self._idle += 4
        elif abs(before - merit(new, move.penalty)) <= 1e-13 * abs(before):
            self._idle += 1
        else:
            self._idle = 0
        self._least_residual = min(self._least_residual, new.residual)
        return self._idle > self._patience or (self._steps % _WINDOW == 0 and self._is_creeping(new))

    def _is_creeping(self, point: Point) -> bool:
        """Whether the last window of steps has left f, ‖h‖ and the best KKT residual much as they were."""
        mark, self._mark = self._mark, (point.fun, point.infeasibility, self._least_residual)
        safeguarded, self._safeguarded = self._safeguarded, 0
        if mark is None or self._least_residual <= 0.9 * mark[2]:
            return False
        change, violation = abs(point.fun - mark[0]), point.infeasibility
        if violation > 1e-4:
            relaxed_in_vain = safeguarded == _WINDOW and violation > 0.8 * mark[1]
            unchanged = abs(violation - mark[1]) < 0.01 * violation and change < 0.01 * abs(point.fun) + 1e-6
            if relaxed_in_vain or unchanged:
                return True
        elif safeguarded > _WINDOW / 5 and change <= 1e-3 * abs(point.fun):
            return True  # elastic steps at feasible points: no multipliers exist there
        return change <= 1e-8 * abs(point.fun) + 1e-13 and violation >= 0.5 * mark[1]
