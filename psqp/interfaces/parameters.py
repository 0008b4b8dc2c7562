"""Problems whose compiled functions take parameters besides x."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from psqp.linalg.matrices import Vector
from psqp.model.problem import Problem


@final
@attrs.frozen(eq=False)
class Parametrized:
    """A function of a problem, with the value of its last argument held."""

    function: Callable[..., Any]
    parameters: Vector

    def __call__(self, *arguments: Vector) -> Any:
        return self.function(*arguments, self.parameters)


def checked_parameters(parameters: ArrayLike, shape: tuple[int, ...] | None = None) -> Vector:
    """A private copy of the parameters, in the given shape if there is one."""
    try:
        values = np.array(parameters, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"parameters must be an array of numbers, but is {parameters!r}.") from error
    if not np.isfinite(values).all():
        raise ValueError(f"parameters must be finite, but is {parameters!r}.")
    if shape is None:
        return values
    if values.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"parameters must have shape {shape}, but has shape {values.shape}.")
    return values.reshape(shape)


def with_parameters(problem: Problem, parameters: ArrayLike) -> Problem:
    """The same model at other values of its parameters. Nothing is differentiated or compiled again.

    Args:
        problem: A problem that `from_jax` or `from_casadi` made with `parameters`. It is left as it is.
        parameters: The new values, in the shape of the old ones.
    """
    held = {
        name: value
        for name, value in attrs.asdict(problem, recurse=False).items()
        if isinstance(value, Parametrized)
    }
    if not held:
        raise ValueError("problem must come from from_jax or from_casadi with parameters, but it has none.")
    values = checked_parameters(parameters, next(iter(held.values())).parameters.shape)
    changes: dict[str, Any] = {name: Parametrized(old.function, values) for name, old in held.items()}
    return attrs.evolve(problem, **changes)
