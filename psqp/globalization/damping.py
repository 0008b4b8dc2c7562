"""A proximal term δ/2 ‖ξ‖², which does the work of a trust region."""

from __future__ import annotations

import math
from typing import final

from psqp.core.globalization import Move
from psqp.core.proposal import Proposal


@final
class Damping:
    """δ rises after short or failed steps, and falls to zero after full ones."""

    def __init__(self) -> None:
        self.value = 0.0

    def after_move(self, move: Move, proposal: Proposal) -> None:
        candidate = proposal.candidate
        # Damping shortens only the part of a step that serves the objective.
        if move.length == 1 or -proposal.point.gradient.dot(candidate.xi) <= 0.5 * candidate.curvature:
            self.value = self.value / 10 if self.value > 1e-6 * min(1.0, move.point.residual) else 0.0
        elif move.length < 0.2:
            bend = max(candidate.curvature / candidate.xi.dot(candidate.xi), candidate.shift, 1e-8)
            self.value = max(self.value, bend * min(0.25 / move.length, 1e3))

    def after_failure(self, proposal: Proposal) -> None:
        candidate = proposal.candidate
        square = float(candidate.xi.dot(candidate.xi))
        bend = abs(candidate.curvature) / square if 0 < square < math.inf else 1.0
        self.value = max(10 * self.value, 10 * candidate.shift, 10 * bend, 1e-4)

    def after_divergence(self, proposal: Proposal) -> None:
        """A nested run has failed. If it ran far off, keep the next one near."""
        point = proposal.point
        if proposal.candidate.size > point.size:
            self.value = max(10 * self.value, point.steepness / point.size)

    def bounds_runaway(self, proposal: Proposal) -> bool:
        """If the subproblem seems unbounded, raise δ to where steps are about ten times x, and say so."""
        point = proposal.point
        if proposal.candidate.size <= 1e5 * point.span:
            return False
        needed = 0.1 * point.steepness / point.span
        raised, self.value = self.value < 0.01 * needed, max(self.value, needed)
        return raised
