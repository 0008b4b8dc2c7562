"""The penalty of the ℓ1 merit function, which truncation and globalization share."""

from __future__ import annotations

from typing import final

import attrs

from psqp.model.validation import within


@final
@attrs.frozen
class Penalty:
    """The penalty c in the merit function f + c‖h‖₁, and the rule (2.6) that raises it.

    The defaults are those of the paper's section 5.

    Attributes:
        value: The penalty so far; at the start, c₋₁.
        theta3: θ3, the factor by which it must exceed the multipliers.
        margin: c̄, what is added to them first.
        feasible: ‖h‖₁ up to this counts as h = 0.
    """

    value: float = attrs.field(default=1.0, validator=within("(0, inf]"))
    theta3: float = attrs.field(default=1.1, validator=within("(1, inf)"))
    margin: float = attrs.field(default=1.0, validator=within("(0, inf)"))
    feasible: float = attrs.field(default=1e-12, validator=within("[0, inf)"))

    def at(self, value: float) -> Penalty:
        """The same rule, with another penalty so far."""
        return self if value == self.value else Penalty(value, self.theta3, self.margin, self.feasible)

    def raised(self, multiplier: float, infeasibility: float) -> float:
        """(2.6), given ‖y⁺‖∞ and ‖h‖₁."""
        if infeasibility <= self.feasible or self.value >= self.theta3 * (multiplier + self.margin):
            return self.value
        return self.theta3 * (multiplier + 2 * self.margin)
