"""Problems from JAX functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from psqp._extras import require
from psqp.interfaces.parameters import Parametrized, checked_parameters
from psqp.linalg.matrices import Vector
from psqp.model.problem import Problem


def from_jax(
    objective: Callable[..., Any],
    constraints: Callable[..., Any] | None = None,
    *,
    constraint_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    parameters: ArrayLike | None = None,
) -> Problem:
    """A problem whose exact, dense derivatives JAX derives and compiles, each on first use.

    The functions run in float64, and JAX's global settings stay as they are. A `jax.numpy` array that
    is made outside them has already been rounded to float32 under JAX's defaults, so hold data in NumPy
    arrays.

    Args:
        objective: `f(x)`, a scalar, or `f(x, p)` if there are parameters.
        constraints: `c(x)` or `c(x, p)`: a vector, a scalar, or a list of them to be stacked.
        constraint_bounds: The lower and upper limits of `c`, as for `Problem`.
        bounds: The lower and upper limits of `x`, as for `Problem`.
        parameters: The value of `p`, an array of any shape. `with_parameters` changes it cheaply.

    Raises:
        ImportError: If JAX, the `jax` extra, is not installed.
    """
    if not callable(objective):
        raise TypeError(f"objective must be callable, but is {objective!r}.")
    if constraints is not None and not callable(constraints):
        raise TypeError(f"constraints must be callable or None, but is {constraints!r}.")
    model = _Model(objective, constraints)
    names = ["objective", "gradient", "hessian"]
    if constraints is not None:
        names += ["constraints", "jacobian"]
    functions: dict[str, Any] = {name: partial(model.evaluate, name) for name in names}
    if parameters is not None:
        values = checked_parameters(parameters)
        functions = {name: Parametrized(function, values) for name, function in functions.items()}
    return Problem(**functions, constraint_bounds=constraint_bounds, bounds=bounds)


@final
class _Model:
    """The compiled functions of one problem. It is pickled as the two functions that they come from."""

    def __init__(self, objective: Callable[..., Any], constraints: Callable[..., Any] | None) -> None:
        jax = require("jax", "jax")

        def f(x: Any, *p: Any) -> Any:
            value = jax.numpy.asarray(objective(x, *p), dtype=float)
            if value.size != 1:
                raise ValueError(f"objective must return a scalar, but returned shape {value.shape}.")
            return value.reshape(())

        def c(x: Any, *p: Any) -> Any:
            rows = [] if constraints is None else constraints(x, *p)
            parts = rows if isinstance(rows, list | tuple) else [rows]
            return jax.numpy.hstack([np.zeros(0), *parts])

        def jacobian(x: Any, *p: Any) -> Any:
            is_wide = jax.eval_shape(c, x, *p).size < x.size
            return (jax.jacrev if is_wide else jax.jacfwd)(c)(x, *p)

        def lagrangian(x: Any, y: Any, *p: Any) -> Any:
            return f(x, *p) + y @ c(x, *p)

        self._source = objective, constraints
        self._float64 = jax.enable_x64
        self._compiled = {
            "objective": jax.jit(f),
            "gradient": jax.jit(jax.grad(f)),
            "constraints": jax.jit(c),
            "jacobian": jax.jit(jacobian),
            "hessian": jax.jit(jax.hessian(lagrangian)),
        }

    def evaluate(self, name: str, *arguments: ArrayLike) -> Vector | float:
        with self._float64(True):  # for this thread alone
            value = np.array(self._compiled[name](*(np.asarray(a, dtype=float) for a in arguments)))
        return value if value.ndim else float(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Model, self._source
