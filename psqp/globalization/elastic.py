"""Elastic mode: when the linearized rows cannot be met, they are penalized instead (Remark 2.1)."""

from __future__ import annotations

import math
from typing import final

from psqp.core.proposal import InnerStop, Proposal
from psqp.linalg.matrices import largest
from psqp.model.model import Point

# Each is a multiple of the size of the objective's gradient.
_FIRST_PRICE, _GREATEST_PRICE = 100.0, 1e9
_WILD = 1e6  # multipliers beyond this come from rows that are all but inconsistent


@final
class Elastic:
    """The price of breaking a linearized row. It is infinite outside elastic mode."""

    def __init__(self, *, allowed: bool) -> None:
        self._allowed = allowed
        self.price = math.inf
        self._last_price = 0.0

    @property
    def is_on(self) -> bool:
        return self.price < math.inf

    def enter(self, point: Point) -> bool:
        """Turn elastic mode on, and say whether that is a change. At a feasible point it is no help."""
        if self.is_on or not (self._allowed and point.infeasibility):
            return False
        known = min(2 * largest(point.y), 1e4 * point.steepness)
        self.price = max(_FIRST_PRICE * point.steepness, known, self._last_price)
        return True

    def leave_if_unused(self, proposal: Proposal) -> None:
        if self.is_on and proposal.candidate.multiplier_size < self.price:
            self._last_price, self.price = self.price, math.inf

    def is_called_for(self, proposal: Proposal) -> bool:
        """Whether the rows seem inconsistent. A failed solve that gains feasibility is worth a trial."""
        point, size = proposal.point, proposal.candidate.multiplier_size
        if size > _WILD and size > _WILD * max(point.steepness, 1e-3 * largest(point.y)):
            return True
        return proposal.stop is InnerStop.FAILED and not proposal.feasibility_gain > 0.1 * point.infeasibility

    def is_too_cheap(self, proposal: Proposal, slope: float) -> bool:
        """Whether the step leaves the violation nearly as it is, for the objective's sake or for none."""
        point, candidate = proposal.point, proposal.candidate
        if not self.is_on or candidate.multiplier_size < self.price or proposal.stop is InnerStop.FAILED:
            return False
        gain, at_stake = self.price * proposal.feasibility_gain, self.price * point.infeasibility
        if gain > 0.1 * at_stake or (gain > -1e-4 * at_stake and -slope > 0.1 * at_stake):
            return False
        return bool(gain < 10 * abs(point.gradient.dot(candidate.xi)) + 1e-6 * at_stake)

    def shows_infeasibility(self, proposal: Proposal, slope: float) -> bool:
        """Whether the violation is stationary. Ask once the price can rise no more."""
        at_stake = self.price * proposal.point.infeasibility
        if not (self.is_too_cheap(proposal, slope) and -slope <= 1e-8 * at_stake):
            return False
        # A step that only damping has made short shows nothing of the kind.
        return proposal.subproblem.damping * proposal.candidate.size <= 0.01 * self.price

    def raise_price(self, point: Point) -> bool:
        """Raise the price tenfold, and say whether it could rise."""
        if self.price >= _GREATEST_PRICE * point.steepness:
            return False
        self.price *= 10.0
        return True
