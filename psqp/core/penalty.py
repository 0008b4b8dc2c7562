"""The penalty of the ℓ1 merit function, which truncation and globalization share."""

from __future__ import annotations

from typing import final

import attrs

from psqp.model.validation import within


@final
@attrs.frozen
class Penalty:
    """The rule (2.6) that raises the penalty c in the merit function f + c‖h‖₁.

    The defaults are those of the paper's section 5.

    Attributes:
        initial: c₋₁, the penalty at the start.
        theta3: θ3, the factor by which it must exceed the multipliers.
        margin: c̄, what is added to them first.
        feasible: ‖h‖₁ up to this counts as h = 0.
    """

    initial: float = attrs.field(default=1.0, validator=within("(0, inf)"))
    theta3: float = attrs.field(default=1.1, validator=within("(1, inf)"))
    margin: float = attrs.field(default=1.0, validator=within("(0, inf)"))
    feasible: float = attrs.field(default=1e-12, validator=within("[0, inf)"))

    def raised(self, penalty: float, multiplier: float, infeasibility: float) -> float:
        """(2.6), given the penalty so far, ‖y⁺‖∞ and ‖h‖₁."""
        if infeasibility <= self.feasible or penalty >= self.theta3 * (multiplier + self.margin):
            return penalty
        return self.theta3 * (multiplier + 2 * self.margin)
