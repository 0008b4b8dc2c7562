"""A problem together with a start and what is known of its answer."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from psqp.linalg.matrices import Vector
from psqp.model.problem import Problem


def _vector(value: ArrayLike) -> Vector:
    return np.array(value, dtype=float, ndmin=1)


@final
@attrs.frozen(eq=False)
class Example:
    """A test problem. `load` returns the bundled ones; wrap your own to pass it to `compare`.

    Attributes:
        name: What tables call it.
        problem: The problem.
        x0: The standard start.
        solution: A solution, if one is known.
        optimum: The objective there.
        source: Where the problem comes from, and what is special about it.
    """

    name: str
    problem: Problem = attrs.field(validator=attrs.validators.instance_of(Problem), repr=False)
    x0: Vector = attrs.field(converter=_vector)
    solution: Vector | None = attrs.field(default=None, converter=attrs.converters.optional(_vector))
    optimum: float | None = None
    source: str = ""
