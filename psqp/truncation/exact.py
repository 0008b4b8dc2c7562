"""Policies that do not look at a candidate's quality."""

from __future__ import annotations

from typing import final

import attrs

from psqp.core.proposal import Proposal
from psqp.core.truncation import Truncation
from psqp.model.validation import count


@final
@attrs.frozen
class Exact(Truncation):
    """No truncation: the inner solver always finishes."""

    def accepts(self, proposal: Proposal) -> bool:
        return False


@final
@attrs.frozen
class MinorLimit(Truncation):
    """Accepts whatever there is after a number of minor iterations. Combine it with `|`.

    Attributes:
        iterations: The cap, for each subproblem.
    """

    iterations: int = attrs.field(validator=count(1))

    def accepts(self, proposal: Proposal) -> bool:
        return proposal.iterations >= self.iterations
