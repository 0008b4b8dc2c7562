"""A method is a choice of four parts."""

from __future__ import annotations

from typing import Any, final

import attrs

from psqp.core.globalization import Globalization
from psqp.core.inner import InnerSolver
from psqp.core.part import Part
from psqp.core.perturbation import Perturbation, Sum
from psqp.core.truncation import Both, Either, Truncation
from psqp.model.scaling import Scaling
from psqp.model.validation import instance_of


@final
@attrs.frozen
class Method:
    """A perturbed Josephy–Newton iteration. `attrs.evolve(method, inner=...)` swaps a part.

    A method holds settings only: it can be reused, nested, pickled and shared between threads.

    Attributes:
        perturbation: Which subproblem is posed.
        truncation: Which of its approximate solutions is good enough.
        inner: How quadratic programs are solved.
        globalization: How far to move.
        scaling: The units in which the parts see the problem.

    Raises:
        ValueError: If the parts cannot work together.
    """

    perturbation: Perturbation = attrs.field(validator=instance_of(Perturbation))
    truncation: Truncation = attrs.field(validator=instance_of(Truncation))
    inner: InnerSolver = attrs.field(validator=instance_of(InnerSolver))
    globalization: Globalization = attrs.field(validator=instance_of(Globalization))
    scaling: Scaling = attrs.field(default=Scaling(), validator=instance_of(Scaling), kw_only=True)

    def __attrs_post_init__(self) -> None:
        for part in (self.perturbation, self.truncation, self.inner, self.globalization):
            if hasattr(part, "check"):
                part.check(self)

    def __str__(self) -> str:
        return "\n".join(
            f"{field.name:14}{_brief(getattr(self, field.name))}" for field in attrs.fields(Method)
        )


def _brief(part: Any) -> str:
    """A part's repr, without the settings that are at their defaults. The parts within it are all named."""
    kind, text = type(part), repr(part)
    if isinstance(part, Both | Either | Sum):
        return text.replace(repr(part.first), _brief(part.first)).replace(
            repr(part.second), _brief(part.second)
        )
    if not (attrs.has(kind) and text.startswith(f"{kind.__name__}(")):
        return text
    settings = []
    for field in attrs.fields(kind):
        value = getattr(part, field.name)
        if field.repr and isinstance(value, Part | InnerSolver):
            settings.append(_brief(value))
        elif field.repr and repr(value) != repr(field.default):
            settings.append(f"{field.name}={field.repr(value) if callable(field.repr) else _brief(value)}")
    return f"{kind.__name__}({', '.join(settings)})"
