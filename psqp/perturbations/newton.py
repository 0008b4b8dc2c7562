"""No perturbation."""

from __future__ import annotations

from typing import final

import attrs

from psqp.core.perturbation import Perturbation


@final
@attrs.frozen
class Newton(Perturbation):
    """Plain SQP (4.15)–(4.16): ψ, ω2 and ω3 are zero."""
