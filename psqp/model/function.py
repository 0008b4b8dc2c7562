"""One of the user's functions during one run: its calls, its derivative and their errors."""

from __future__ import annotations

import contextvars
import math
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from psqp.linalg.matrices import EPSILON, Mask, Matrix, Vector, dense, stored
from psqp.linalg.memory import require_dense
from psqp.model.blocks import Block
from psqp.model.differences import Differences, Stencil, complex_step, difference, step_lengths
from psqp.model.grouping import Grouped, Layout, Singly
from psqp.model.memo import Memo, key_of
from psqp.model.outputs import as_matrix, as_real, as_vector

_SINGLE = float(np.finfo(np.float32).eps)


@final
class BudgetSpent(Exception):
    """One more call of the objective would exceed `max_evaluations`."""


@final
@attrs.frozen(eq=False)
class _Estimate:
    """A differenced Jacobian, the values that it started from, and how each column amplifies their errors."""

    jacobian: Matrix
    value: Vector
    gains: Vector


@final
class Function:
    """Calls a block's function, never twice at one point, and differences it if it has no derivative.

    Attributes:
        size: The number of rows.
        precision: The relative precision of the values.
        calls: Calls of the function so far.
        derivative_calls: Calls of its derivative so far.
        matters: The rows that have a limit, or `None` if all do.
    """

    def __init__(
        self,
        block: Block,
        x0: Vector,
        bounds: tuple[Vector, Vector],
        size: int | None,
        budget: float = math.inf,
    ) -> None:
        self.block = block
        self.precision = max(block.differences.precision or 0.0, EPSILON)
        self.calls = self.derivative_calls = 0
        self.matters: Mask | None = None
        self._run = contextvars.copy_context().run  # restores the caller's numpy.errstate
        self._bounds, self._budget, self._shape = bounds, budget, (size,)
        self._values: Memo[Vector] = Memo()
        self._probes: Memo[Vector] | None = None
        self.size = len(self.value(x0, key_of(x0)))
        self._shape = (self.size,)
        if block.derivative is None:
            self._order = 1 if block.differences.scheme == "forward" else 2
            self._trusted = block.differences != Differences()  # whether the precision is beyond doubt
            self._layout = self._choose_layout(len(x0))
            self._estimates: Memo[_Estimate] = Memo()
            self._probes = Memo()  # kept apart, so that they do not crowd out the iterates
            lower, upper = bounds
            self._movable = upper - lower > 16 * EPSILON * np.abs(x0)
        else:
            self._jacobians: Memo[Matrix] = Memo()

    def value(self, x: Vector, key: bytes) -> Vector:
        value = self._values.get(key)
        if value is None:
            value = self._probes.get(key) if self._probes else None
            value = self._values.keep(
                key, self._call(x.copy()) if value is None else value, self._shape[0] or 0
            )
        return value

    def jacobian(self, x: Vector, key: bytes, sizes: Vector, *, small: bool) -> Matrix:
        """The derivative, with a row for each value. It is dense if the problem is `small`."""
        if self.block.derivative is None:
            jacobian = self._estimate(x, key, sizes).jacobian
            return dense(jacobian) if small else jacobian
        jacobian = self._jacobians.get(key)
        if jacobian is None:
            self.derivative_calls += 1
            output = self._run(self.block.derivative, x.copy())
            jacobian = as_matrix(output, (self.size, len(x)), self.block.names[1], dense=small)
            self._jacobians.keep(key, jacobian, 2 * stored(jacobian).size)
        return jacobian

    def sharpen(self) -> bool:
        """Change from forward to second-order differences, and say whether that is a change."""
        if self.block.derivative is not None or self._order == 2:
            return False
        self._order, self._estimates = 2, Memo()
        return True

    def noise(self, x: Vector, key: bytes, sizes: Vector, weights: Vector | None = None) -> Vector:
        """The error that rounding puts into a differenced gradient, or with `weights` into Jᵀ·weights."""
        estimate = self._estimate(x, key, sizes)
        magnitudes = abs(estimate.jacobian)
        np.nan_to_num(stored(magnitudes), copy=False, posinf=0.0)
        # A value near zero is a sum of terms that cancel, and its error is that of the terms.
        errors = self.precision * (np.abs(estimate.value) + magnitudes @ np.abs(x))
        if weights is None:
            return np.asarray(errors[0] * estimate.gains)
        # A row that does not depend on a variable repeats its value exactly.
        errors = np.where(np.isfinite(errors), errors * np.abs(weights), 0.0)
        return np.asarray(errors @ (magnitudes > 0) * estimate.gains)

    def _invoke(self, point: Any) -> Any:
        if self.calls >= self._budget:
            raise BudgetSpent
        self.calls += 1
        return self._run(self.block.function, point)

    def _call(self, point: Vector) -> Vector:
        output = self._invoke(point)
        if isinstance(output, float) and self._shape == (1,):
            return np.array((output,))
        value, precision = as_real(output, self.block.names[0])
        if precision > self.precision:
            self.precision = precision
        return value if value.shape == self._shape else as_vector(value, self._shape[0], self.block.names[0])

    def _probe(self, point: Vector) -> Vector:
        assert self._probes is not None
        key = key_of(point)
        value = self._probes.get(key)
        if value is None:
            value = self._values.get(key)
        return self._probes.keep(key, self._call(point), self.size) if value is None else value

    def _imaginary_part(self, point: Any) -> Vector:
        return as_vector(np.array(self._invoke(point), dtype=complex).imag, self.size, self.block.names[0])

    def _choose_layout(self, n: int) -> Layout:
        pattern = self.block.sparsity
        if pattern is None:
            remedy = "Supply a sparse Jacobian, or its pattern as jacobian_sparsity."
            require_dense(self.size, n, f"the differences of {self.block.names[0]}", remedy)
            return Singly(self.size)
        return Grouped(as_matrix(pattern, (self.size, n), "the Jacobian's sparsity pattern", dense=False))

    def _estimate(self, x: Vector, key: bytes, sizes: Vector) -> _Estimate:
        estimate = self._estimates.get(key)
        if estimate is None:
            value, sizes = self.value(x, key), np.maximum(np.abs(x), sizes)
            with np.errstate(all="ignore"):
                entries, gains = self._difference(x, value, sizes)
            estimate = _Estimate(self._layout.matrix(entries), value, gains)
            self._estimates.keep(key, estimate, entries.size + len(x))
        return estimate

    def _difference(self, x: Vector, value: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        settings, layout = self.block.differences, self._layout
        if settings.scheme == "complex":
            return complex_step(self._imaginary_part, x, sizes, layout, self._movable, self.size), 0 * sizes
        rows = np.ones(self.size, dtype=bool) if self.matters is None else self.matters

        def at(precision: float, order: int) -> tuple[Vector, Vector]:
            stencil = Stencil(x, step_lengths(settings, sizes, precision, order), *self._bounds, order)
            return difference(self._probe, value, stencil, layout, self._movable, rows)

        entries, gains = at(self.precision, self._order)
        if self._trusted or self._order == 2 or self.precision > EPSILON:
            return entries, gains
        # A model that works in float32 but returns float64 does not notice a short step. The sign of it is
        # a slope of zero where two longer steps agree on a slope that float64 would have resolved.
        values = layout.by_row(value)
        if _looks_single(values, entries / layout.by_column(gains)):
            self._trusted = True
            near, far = at(_SINGLE, 1)[0], at(4 * _SINGLE, 1)[0]
            resolved = np.abs(near) > 100 * EPSILON * np.abs(values) * layout.by_column(gains)
            if np.any(resolved & (np.abs(far - near) < 0.1 * np.abs(near)) & (entries == 0)):
                self.precision = _SINGLE
                return at(self.precision, self._order)
        return entries, gains


def _looks_single(values: Vector, changes: Vector) -> bool:
    """Whether some changes are lost, and the others lead from a nonzero value to one that float32 holds."""
    moved = np.abs(changes) > 0
    if np.count_nonzero(moved) == moved.size:
        return False
    after = (values + changes)[moved]
    return bool((after == after.astype(np.float32)).all() and (after != changes[moved]).all())


def stacked(jacobians: list[Matrix], n: int, *, small: bool) -> Matrix:
    """Blocks of rows as one matrix, which is sparse if any of them is."""
    if len(jacobians) == 1:
        return jacobians[0]
    if not jacobians:
        return np.empty((0, n)) if small else sp.csc_array((0, n))
    if all(isinstance(block, np.ndarray) for block in jacobians):
        return np.concatenate(jacobians)
    return sp.vstack([sp.csc_array(block) for block in jacobians], format="csc")
