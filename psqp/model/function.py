"""One of the user's functions, with its derivative, during one run."""

from __future__ import annotations

import contextvars
import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from psqp.linalg.matrices import EPSILON, Mask, Matrix, Vector, dense, stored
from psqp.model.blocks import Block
from psqp.model.differencer import Differencer, Estimate
from psqp.model.memo import Memo, key_of
from psqp.model.outputs import as_matrix, as_real, as_vector


@final
class BudgetSpent(Exception):
    """One more call of the objective would exceed `max_evaluations`."""


@final
class EscapedStop(RuntimeError):
    """Carries a user's `StopIteration` through iterators, which would take it for their own end."""

    def __init__(self, stop: StopIteration) -> None:
        super().__init__("one of the problem's functions raised StopIteration")
        self.stop = stop


def call_in(context: contextvars.Context, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function in the caller's context, which holds the caller's `numpy.errstate`."""
    try:
        return context.run(function, *arguments)
    except StopIteration as stop:
        raise EscapedStop(stop) from stop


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
        self._context = contextvars.copy_context()
        self._budget, self._shape = budget, (size,)
        first = self._call(x0.copy())
        self.size = len(first)
        self._shape = (self.size,)
        self._values: Memo[Vector] = Memo()
        self._values.keep(key_of(x0), first, self.size)
        self._probes: Memo[Vector] = Memo()  # kept apart, so that they do not crowd out the iterates
        self._jacobians: Memo[Matrix] = Memo()
        if block.derivative is None:
            self._differencer = Differencer(block, self.size, x0, bounds)
            self._estimates: Memo[Estimate] = Memo()

    def value(self, x: Vector, key: bytes) -> Vector:
        """The values at `x`, whose `key_of` is `key`."""
        value = self._values.get(key)
        if value is None:
            value = self._probes.get(key)
            value = self._values.keep(key, self._call(x.copy()) if value is None else value, self.size)
        return value

    def jacobian(self, x: Vector, key: bytes, sizes: Vector, *, small: bool) -> Matrix:
        """The derivative, with a row for each value. It is dense if the problem is `small`."""
        if self.block.derivative is None:
            jacobian = self.estimate(x, key, sizes).jacobian
            return dense(jacobian) if small else jacobian
        jacobian = self._jacobians.get(key)
        if jacobian is None:
            self.derivative_calls += 1
            output = call_in(self._context, self.block.derivative, x.copy())
            jacobian = as_matrix(output, (self.size, len(x)), self.block.names[1], dense=small)
            self._jacobians.keep(key, jacobian, 2 * stored(jacobian).size)
        return jacobian

    def estimate(self, x: Vector, key: bytes, sizes: Vector) -> Estimate:
        """The differences of a block that has no derivative."""
        estimate = self._estimates.get(key)
        if estimate is None:
            value, differencer = self.value(x, key), self._differencer
            differencer.precision = self.precision
            if self.matters is not None:
                differencer.rows = self.matters
            probe = self._imaginary_part if self.block.differences.scheme == "complex" else self._probe
            with np.errstate(all="ignore"):
                estimate = differencer.estimate(probe, x.copy(), value, sizes)
            self.precision = max(self.precision, estimate.precision)
            self._estimates.keep(key, estimate, 2 * (stored(estimate.jacobian).size + len(x)))
        return estimate

    def sharpen(self) -> bool:
        """Change from forward to second-order differences, and say whether that is a change."""
        if self.block.derivative is not None or self._differencer.order == 2:
            return False
        self._differencer.order, self._estimates = 2, Memo()
        return True

    def forget_differences(self) -> None:
        """Discard the differences made so far, but not the values that they were made from."""
        if self.block.derivative is None:
            self._estimates = Memo()
            self._differencer.peaks[:] = 0.0

    def _invoke(self, point: Any) -> Any:
        if self.calls >= self._budget:
            raise BudgetSpent
        self.calls += 1
        return call_in(self._context, self.block.function, point)

    def _call(self, point: Vector) -> Vector:
        output = self._invoke(point)
        if isinstance(output, float) and self._shape == (1,):
            return np.array((output,))
        value, precision = as_real(output, self.block.names[0])
        if precision > self.precision:
            self.precision = precision
        return value if value.shape == self._shape else as_vector(value, self._shape[0], self.block.names[0])

    def _probe(self, point: Vector) -> Vector:
        key = key_of(point)
        value = self._probes.get(key)
        if value is None:
            value = self._values.get(key)
        return self._probes.keep(key, self._call(point), self.size) if value is None else value

    def _imaginary_part(self, point: Any) -> Vector:
        return as_vector(np.array(self._invoke(point), dtype=complex).imag, self.size, self.block.names[0])
