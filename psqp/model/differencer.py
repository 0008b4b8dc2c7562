"""The differences of one function during a run, with steps that adapt to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, final

import attrs
import numpy as np

from psqp.linalg.matrices import EPSILON, Mask, Matrix, Vector, stored
from psqp.linalg.memory import require_dense
from psqp.model.blocks import Block
from psqp.model.differences import Slopes, Stencil, complex_step, difference, step_lengths
from psqp.model.grouping import Grouped, Layout, Probe, Singly
from psqp.model.outputs import as_matrix

_SINGLE = float(np.finfo(np.float32).eps)
_RUNG = 16
"""The factor between one trial step and the next."""
_SHORTER_RUNGS = 10
_CURVED = 100
"""A step is in doubt if the function bends this many times more over it than a well-scaled one would."""

_Attempt: TypeAlias = Callable[[Vector, int, Mask], Slopes]
"""Differences at the present point, given the variables' sizes, the order and the columns."""


@final
@attrs.frozen(eq=False)
class Estimate:
    """A differenced Jacobian at `x`, with what is needed to judge its error."""

    jacobian: Matrix
    x: Vector
    value: Vector
    gains: Vector
    precision: float

    def noise(self, weights: Vector | None = None) -> Vector:
        """The error that rounding puts into a gradient or, with `weights`, into Jᵀ·weights."""
        errors = self.precision * term_sizes(self.value, self.jacobian, self.x)
        if weights is None:
            return np.asarray(errors[0] * self.gains)
        # A row that does not depend on a variable repeats its value exactly.
        errors = np.where(np.isfinite(errors), errors * np.abs(weights), 0.0)
        return np.asarray(errors @ (abs(self.jacobian) > 0) * self.gains)


def term_sizes(value: Vector, jacobian: Matrix, x: Vector) -> Vector:
    """The size that each value's rounding error is relative to: a value near zero is a sum that cancels."""
    magnitudes = abs(jacobian)
    entries = stored(magnitudes)
    entries[~np.isfinite(entries)] = 0.0
    return np.asarray(np.abs(value) + magnitudes @ np.abs(x))


@final
class Differencer:
    """Chooses the steps for one block, and changes them where its values show that they do not suit.

    Attributes:
        order: 1 for forward differences, and 2 for the others.
        precision: The relative precision of the block's values, as far as it is known.
        rows: The rows that have a limit. The others may be undefined at a probe.
        peaks: The greatest size that each value has had.
    """

    def __init__(self, block: Block, size: int, x0: Vector, bounds: tuple[Vector, Vector]) -> None:
        self._settings = settings = block.differences
        self.order = 1 if settings.scheme == "forward" else 2
        self.precision = EPSILON
        self.rows = np.ones(size, dtype=bool)
        self._layout, self._bounds = _layout(block, size, len(x0)), bounds
        self._movable = bounds[1] - bounds[0] > 16 * EPSILON * np.abs(x0)
        self._adapts = settings.absolute_step is None and settings.relative_step is None
        self._may_be_single = settings.precision is None
        self.peaks = np.zeros(size)

    def estimate(self, probe: Probe, x: Vector, value: Vector, sizes: Vector) -> Estimate:
        """The Jacobian at `x`. For the complex scheme, `probe` returns the imaginary part."""
        layout, sizes = self._layout, np.maximum(np.abs(x), sizes)
        if self._settings.scheme == "complex":
            entries = complex_step(probe, x, sizes, layout, self._movable, len(value))
            return Estimate(layout.matrix(entries), x, value, np.zeros(len(x)), self.precision)

        def attempt(sizes: Vector, order: int, columns: Mask) -> Slopes:
            stencil = Stencil(
                x, step_lengths(self._settings, sizes, self.precision, order), *self._bounds, order
            )
            return difference(probe, value, stencil, layout, columns, self.rows)

        slopes = attempt(sizes, self.order, self._movable)
        if self._adapts:
            values = layout.by_row(value)
            self.peaks = np.fmax(self.peaks, np.abs(value))
            if self._is_single(attempt, slopes, values, sizes):
                self.precision = _SINGLE
                slopes = attempt(sizes, self.order, self._movable)
            if self._is_lost(slopes, values):
                slopes = self._lengthened(attempt, values, sizes)
            elif self.order == 2:
                slopes = self._shortened(attempt, slopes, x, sizes)
        return Estimate(layout.matrix(slopes.entries), x, value, slopes.gains, self.precision)

    def _is_single(self, attempt: _Attempt, slopes: Slopes, values: Vector, sizes: Vector) -> bool:
        """Whether the block turns out to work in float32, though it returns float64.

        The sign of it is a slope of zero where two longer steps agree on one that float64 would resolve.
        """
        if not self._may_be_single or self.precision > EPSILON or slopes.entries.all():
            return False
        gains = self._layout.by_column(slopes.gains)
        changes = slopes.entries / gains
        moved = np.abs(changes) > 0
        after = (values + changes)[moved]
        if (after != after.astype(np.float32)).any() or (after == changes[moved]).any():
            return False
        self._may_be_single = False  # the test is dear, so it is made once
        longer = (_SINGLE / EPSILON) ** 0.5 * sizes
        near, far = (attempt(factor * longer, 1, self._movable).entries for factor in (1, 2))
        resolved = np.abs(near) > 100 * EPSILON * np.abs(values) * gains
        return bool(np.any(resolved & (np.abs(far - near) < 0.1 * np.abs(near)) & (slopes.entries == 0)))

    def _is_lost(self, slopes: Slopes, values: Vector) -> bool:
        """Whether no probe changed any value by much more than its rounding error."""
        changes = np.abs(slopes.entries) / self._layout.by_column(slopes.gains) + slopes.bends
        return bool((changes <= self.precision ** (5 / 6) * np.abs(values)).all() and values.any())

    def _lengthened(self, attempt: _Attempt, values: Vector, sizes: Vector) -> Slopes:
        """Slopes from steps that grow until they tell, as when a large constant is added.

        So long a step has a truncation error that matters, which Richardson's extrapolation removes.
        """
        factor = 1.0
        while True:
            slopes = attempt(factor * sizes, 2, self._movable)
            if not self._is_lost(slopes, values) or _RUNG * factor * self.precision ** (1 / 3) > 0.1:
                break
            factor *= _RUNG
        if factor == 1 or not slopes.entries.any():
            return slopes
        correction = (slopes.entries - attempt(2 * factor * sizes, 2, self._movable).entries) / 3
        entries = slopes.entries + np.where(np.isfinite(correction), correction, 0.0)
        return Slopes(entries, 1.5 * slopes.gains, slopes.bends)

    def _shortened(self, attempt: _Attempt, slopes: Slopes, x: Vector, sizes: Vector) -> Slopes:
        """The slopes, from shorter steps for variables that prove to act on a smaller scale than assumed.

        A shorter step is tried where the function bends sharply and the variable is small. Its slope is taken
        if it differs by more than rounding can explain.
        """
        layout, columns, magnitudes = self._layout, self._movable, np.abs(x)
        for _ in range(_SHORTER_RUNGS):
            columns = columns & (sizes > 2 * magnitudes)
            if not columns.any():
                break
            terms = layout.by_row(term_sizes(self.peaks, layout.matrix(slopes.entries), x))
            curved = slopes.bends > _CURVED * self.precision ** (2 / 3) * terms
            columns = columns & layout.columns_with(curved)
            if not columns.any():
                break
            sizes = np.maximum(sizes / _RUNG, magnitudes)
            finer = attempt(sizes, 2, columns)
            # Terms of size one may cancel unseen, as in cos(x) − 1.
            rounding = 10 * self.precision * np.maximum(terms, 1.0) * layout.by_column(finer.gains)
            better = curved & layout.by_column(columns) & (np.abs(finer.entries - slopes.entries) > rounding)
            columns = layout.columns_with(better)
            slopes = Slopes(
                np.where(better, finer.entries, slopes.entries),
                np.where(columns, finer.gains, slopes.gains),
                np.where(better, finer.bends, 0.0),
            )
        return slopes


def _layout(block: Block, size: int, n: int) -> Layout:
    if block.sparsity is None:
        remedy = "Give a sparse Jacobian, or its pattern as jacobian_sparsity or finite_diff_jac_sparsity."
        require_dense(size, n, f"the differences of {block.names[0]}", remedy)
        return Singly(size)
    return Grouped(as_matrix(block.sparsity, (size, n), "the Jacobian's sparsity pattern", dense=False))
