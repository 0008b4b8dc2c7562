"""Checked, counted and cached evaluation of a problem, in the user's own units."""

from __future__ import annotations

import contextvars
import math
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from psqp.linalg.matrices import Mask, Matrix, Vector, clip, stored
from psqp.model.blocks import Block, Stack
from psqp.model.function import BudgetSpent, Function, call_in
from psqp.model.limits import spread
from psqp.model.memo import key_of
from psqp.model.outputs import as_matrix, as_real, check_symmetry
from psqp.model.problem import Problem

__all__ = ["BudgetSpent", "Evaluations", "Evaluator"]

_SMALL = 100
"""With at most this many variables and rows together, every matrix is dense."""


@final
@attrs.frozen
class Evaluations:
    """How many times each of the problem's functions was called, calls for differences included."""

    objective: int
    gradient: int
    constraints: int
    jacobian: int
    hessian: int


@final
class Evaluator:
    """The only caller of a problem's functions during one run. Construction evaluates f and c at `x0`.

    The functions run under the `numpy.errstate` that is in force at construction. Callers must not change
    the arrays that are returned. Entries that are not finite are passed on, unless they belong to a fixed
    variable or to a row without limits: those become zero.

    Attributes:
        n: The number of variables.
        m: The number of rows.
        x0: The start, moved into the bounds.
        lower: The variables' lower bounds, then the rows' lower limits.
        upper: The upper ones.
        sizes: A typical magnitude of each variable, below which its difference step does not shrink.
        has_hessian: Whether `hessian` may be called.
        differenced: Whether some first derivative is differenced.
    """

    def __init__(self, problem: Problem, x0: Any, max_evaluations: int | None = None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a psqp.Problem; got {type(problem).__name__}")
        if max_evaluations is not None and not max_evaluations >= 1:
            raise ValueError(f"max_evaluations must be at least 1, or None; got {max_evaluations!r}")
        start = as_start(x0)
        self.n = n = len(start)
        bounds = spread(problem.bounds, n, "bounds", "variable")
        self.x0 = clip(start, *bounds)
        self.sizes = np.ones(n)

        names = "objective(x)", "gradient(x)", ""
        objective = Block(problem.objective, problem.gradient, problem.differences, names)
        self._objective = Function(objective, self.x0, bounds, 1, max_evaluations or math.inf)
        self._blocks: list[tuple[Function, slice]] = []
        limits, self.m = [bounds], 0
        for block in _blocks_of(problem):
            function = Function(block, self.x0, bounds, None)
            lower, upper = spread(block.limits, function.size, block.names[2], f"value of {block.names[0]}")
            function.matters = _unless_all(np.isfinite(lower) | np.isfinite(upper))
            if function.size:
                self._blocks.append((function, slice(self.m, self.m + function.size)))
                limits.append((lower, upper))
                self.m += function.size
        self.lower = np.concatenate([lower for lower, _ in limits])
        self.upper = np.concatenate([upper for _, upper in limits])

        self._rows = [function for function, _ in self._blocks]
        self._functions = [self._objective, *self._rows]
        self._small = n + self.m <= _SMALL
        self._unfixed = _unless_all(bounds[0] < bounds[1])
        self.differenced = any(function.block.derivative is None for function in self._functions)

        self.has_hessian = problem.hessian is not None
        self._hessian_function, self._context = problem.hessian, contextvars.copy_context()
        self._hessian_calls, self._symmetric = 0, False
        self._last_hessian: tuple[bytes, Matrix] = b"", None

    @property
    def precision(self) -> float:
        """The relative precision of the least precise function's values."""
        return max([function.precision for function in self._functions])

    @property
    def counts(self) -> Evaluations:
        """The calls so far. Of several constraint functions, the one that is called most is counted."""
        return Evaluations(
            objective=self._objective.calls,
            gradient=self._objective.derivative_calls,
            constraints=max([function.calls for function in self._rows], default=0),
            jacobian=max([function.derivative_calls for function in self._rows], default=0),
            hessian=self._hessian_calls,
        )

    def values(self, x: Vector) -> tuple[float, Vector]:
        """f(x) and c(x).

        Raises:
            BudgetSpent: If the objective has been called `max_evaluations` times.
        """
        key = key_of(x)
        f = self._objective.value(x, key).item()
        parts = []
        for function in self._rows:
            c = function.value(x, key)
            parts.append(
                c if function.matters is None else np.where(function.matters | np.isfinite(c), c, 0.0)
            )
        return f, parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0)])

    def objective(self, x: Vector) -> float:
        """f(x) alone."""
        return float(self._objective.value(x, key_of(x)).item())

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        """The gradient of f and the Jacobian of c."""
        key = key_of(x)
        gradient = self._jacobian(self._objective, x, key, small=True)[0]
        jacobians = [self._jacobian(function, x, key, small=self._small) for function in self._rows]
        return gradient, _stacked(jacobians, self.n, small=self._small)

    def hessian(self, x: Vector, y: Vector) -> Matrix:
        """The Hessian of f + y·c."""
        if self._hessian_function is None:
            raise ValueError(
                "this method needs the problem's hessian; got None. Give one, or use quasi-Newton"
            )
        key = key_of(x) + key_of(y)
        if key != self._last_hessian[0]:
            self._hessian_calls += 1
            output = call_in(self._context, self._hessian_function, x.copy(), y.copy())
            hessian = as_matrix(output, (self.n, self.n), "hessian(x, y)", dense=self._small)
            if self._unfixed is not None:
                _clear_irrelevant(hessian, self._unfixed, self._unfixed)
            self._symmetric = self._symmetric or check_symmetry(hessian)
            self._last_hessian = key, hessian
        return self._last_hessian[1]

    def sharpen(self) -> bool:
        """Replace forward differences by second-order ones. Return false if there are none to replace."""
        changes = [function.sharpen() for function in self._functions]
        return any(changes)

    def forget_differences(self) -> None:
        """Discard the differences made so far, because `sizes` did not suit them."""
        for function in self._functions:
            function.forget_differences()

    def noise(self, x: Vector, y: Vector) -> Vector:
        """For each variable, the error that rounding in f and c puts into a differenced ∇f + Jᵀy."""
        noise = np.zeros(self.n)
        if self.differenced:
            key = key_of(x)
            if self._objective.block.derivative is None:
                noise += self._objective.estimate(x, key, self.sizes).noise()
            for function, rows in self._blocks:
                if function.block.derivative is None:
                    noise += function.estimate(x, key, self.sizes).noise(y[rows])
        return noise

    def _jacobian(self, function: Function, x: Vector, key: bytes, *, small: bool) -> Matrix:
        jacobian = function.jacobian(x, key, self.sizes, small=small)
        if function.matters is not None or self._unfixed is not None:
            _clear_irrelevant(jacobian, function.matters, self._unfixed)
        return jacobian


def as_start(x0: Any) -> Vector:
    """A float64 copy of a start point, checked."""
    start = as_real(x0, "x0")[0]
    if start.ndim > 1 or not start.size:
        raise ValueError(f"x0 must be a vector with at least one entry; got shape {start.shape}")
    start = start.reshape(-1)
    if (finite := _unless_all(np.isfinite(start))) is not None:
        raise ValueError(f"x0 must be finite; got {start[finite.argmin()]} at index {finite.argmin()}")
    return start


def _blocks_of(problem: Problem) -> tuple[Block, ...]:
    if problem.constraints is None:
        return ()
    if isinstance(problem.constraints, Stack):
        return problem.constraints.blocks
    names = "constraints(x)", "jacobian(x)", "constraint_bounds"
    limits, sparsity = problem.constraint_bounds, problem.jacobian_sparsity
    return (Block(problem.constraints, problem.jacobian, problem.differences, names, limits, sparsity),)


def _stacked(jacobians: list[Matrix], n: int, *, small: bool) -> Matrix:
    """Blocks of rows as one matrix, which is sparse if any of them is."""
    if len(jacobians) == 1:
        return jacobians[0]
    if not jacobians:
        return np.empty((0, n)) if small else sp.csc_array((0, n))
    if all(isinstance(block, np.ndarray) for block in jacobians):
        return np.concatenate(jacobians)
    return sp.vstack([sp.csc_array(block) for block in jacobians], format="csc")


def _unless_all(mask: Mask) -> Mask | None:
    return None if np.count_nonzero(mask) == len(mask) else mask


def _clear_irrelevant(matrix: Matrix, rows: Mask | None, columns: Mask | None) -> None:
    """Zero the entries that are not finite, except in these rows and columns. `None` stands for all."""
    entries = stored(matrix)
    keep = np.isfinite(entries)
    if keep.all():
        return
    rows = np.ones(matrix.shape[0], dtype=bool) if rows is None else rows
    columns = np.ones(matrix.shape[1], dtype=bool) if columns is None else columns
    if isinstance(matrix, np.ndarray):
        keep |= rows[:, None] & columns
    else:
        keep |= rows[matrix.indices] & np.repeat(columns, np.diff(matrix.indptr))
    entries[~keep] = 0.0
