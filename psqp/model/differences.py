"""Finite differences that stay within the bounds."""

from __future__ import annotations

import math
from typing import Any, Literal, final

import attrs
import numpy as np

from psqp.linalg.matrices import EPSILON, Mask, Vector, clip
from psqp.model.grouping import Layout, Probe

_ATTEMPTS = 5
_RETREAT = 1 / 64
"""Where a probe is not finite, this fraction of the way to it is taken for the edge of the domain."""


def _steps(given: Any) -> Any:
    """`None`, a number or a tuple, so that settings compare and hash by value."""
    if given is None:
        return None
    steps = np.asarray(given, dtype=float)
    if steps.ndim > 1 or not np.all((steps > 0) & (steps < np.inf)):
        raise ValueError(
            f"a difference step must be a positive number, or one for each variable; got {given!r}"
        )
    return steps.item() if steps.size == 1 else tuple(steps.tolist())


@final
@attrs.frozen
class Differences:
    """How missing first derivatives are differenced.

    No probe leaves the bounds or moves a fixed variable. Next to a bound, and next to a region where the
    function is not finite, a one-sided formula of the same order is used. Unless a step is given, it grows
    where rounding hides the change, and a second-order one shrinks for a small variable that acts strongly.

    Attributes:
        scheme: `"forward"` takes one evaluation for each variable, and turns central when the solver needs
            more accuracy. `"central"` takes two from the start. `"complex"` takes one with an imaginary
            step, which is exact to rounding if the function is analytic and accepts complex input.
        precision: The relative error of the functions' values. The default is that of the type they return,
            float64 or float32. State it for a model that iterates to a tolerance or rounds its output.
        relative_step: The step as a fraction of each variable's size. The default is about the square root
            of the precision for forward differences, and its cube root for central ones.
        absolute_step: The step in the variables' own units, instead of `relative_step`.
    """

    scheme: Literal["forward", "central", "complex"] = "forward"
    precision: float | None = attrs.field(default=None, kw_only=True)
    relative_step: float | tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=_steps
    )
    absolute_step: float | tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, converter=_steps
    )

    def __attrs_post_init__(self) -> None:
        if self.scheme not in ("forward", "central", "complex"):
            raise ValueError(f"scheme must be 'forward', 'central' or 'complex'; got {self.scheme!r}")
        if self.precision is not None and not 0 < self.precision < 1:
            raise ValueError(f"precision must lie between 0 and 1; got {self.precision!r}")
        if self.relative_step is not None and self.absolute_step is not None:
            raise ValueError("give relative_step or absolute_step; got both")


def step_lengths(settings: Differences, sizes: Vector, precision: float, order: int) -> Vector:
    """How far to move variables of these sizes, for a formula of the first or second order."""
    chosen = settings.absolute_step or settings.relative_step
    if chosen is None:
        # A power of two is added without rounding, even by a model that first casts x to float32.
        return np.asarray(np.ldexp(0.5, np.frexp(precision ** (1 / (order + 1)) * sizes)[1]))
    if isinstance(chosen, tuple) and len(chosen) != len(sizes):
        raise ValueError(f"there must be one difference step, or {len(sizes)} of them; got {len(chosen)}")
    steps = np.asarray(chosen) * (1.0 if settings.absolute_step else sizes)
    # A chosen step is meant for the chosen scheme. Once that is sharpened, it must not undo the gain.
    sharpened = order == 2 and settings.scheme == "forward"
    return np.asarray(np.maximum(steps, (math.cbrt(EPSILON) if sharpened else 4 * EPSILON) * sizes))


@final
@attrs.frozen(eq=False)
class Stencil:
    """Where a function may be probed around `x`, and by a formula of which order."""

    x: Vector
    steps: Vector
    lower: Vector
    upper: Vector
    order: int

    def targets(self) -> list[Vector]:
        """The values that each variable takes: one for a first-order formula, two for a second-order one."""
        x, steps = self.x, self.steps
        if self.order == 1 and ((ahead := x + steps) <= self.upper).all():
            return [ahead]
        above, below = np.minimum(self.upper - x, 2 * steps), np.minimum(x - self.lower, 2 * steps)
        longer = np.where(above >= below, above, -below) / 2
        if self.order == 1:
            offsets = [clip(2 * longer, -steps, steps)]
        else:
            # A one-sided formula amplifies rounding four times as much as a central one of the same step.
            shorter = np.minimum(np.minimum(above, below), steps)
            central = 4 * shorter >= np.abs(longer)
            offsets = [np.where(central, shorter, longer), np.where(central, -shorter, 2 * longer)]
        return [clip(x + offset, self.lower, self.upper) for offset in offsets]

    def short_of(self, targets: Vector, failed: Mask) -> Stencil:
        """The stencil that keeps well away from the failed targets."""
        edge = self.x + _RETREAT * (targets - self.x)
        lower = np.where(failed & (targets < self.x), np.maximum(edge, self.lower), self.lower)
        upper = np.where(failed & (targets > self.x), np.minimum(edge, self.upper), self.upper)
        return attrs.evolve(self, lower=lower, upper=upper)


@final
@attrs.frozen(eq=False)
class Slopes:
    """The outcome of differencing.

    Attributes:
        entries: The Jacobian's entries.
        gains: For each column, the factor by which an error in the values is amplified.
        bends: For each entry, how far the probes' values are from a straight line. Zero for one probe.
    """

    entries: Vector
    gains: Vector
    bends: Vector | float


def difference(
    probe: Probe, value: Vector, stencil: Stencil, layout: Layout, columns: Mask, rows: Mask
) -> Slopes:
    """Difference a function. Call it with NumPy's warnings off.

    Args:
        probe: The function.
        value: Its value at `stencil.x`.
        stencil: The steps and bounds.
        layout: Which columns share an evaluation.
        columns: The variables that may move. The other columns are zero.
        rows: The rows that matter: if one is not finite at a probe, that column is tried again elsewhere.
    """
    entries: Any = 0.0
    gains: Any = 0.0
    bends: Any = 0.0
    for _ in range(_ATTEMPTS):
        targets = stencil.targets()
        changes = [layout.sample(probe, stencil.x, target, columns, value) for target in targets]
        new, own = (
            _fit([target - stencil.x for target in targets], changes, layout),
            layout.by_column(columns),
        )
        entries, gains = np.where(own, new.entries, entries), np.where(columns, new.gains, gains)
        bends = np.where(own, new.bends, bends) if stencil.order == 2 else bends
        if math.isfinite(entries.sum()):
            break
        telling = layout.by_row(rows & np.isfinite(value))
        failures = [columns & layout.columns_with(telling & ~np.isfinite(change)) for change in changes]
        columns = failures[0] | failures[-1]
        if not columns.any():
            break
        for target, failed in zip(targets, failures, strict=True):
            stencil = stencil.short_of(target, failed)
    return Slopes(entries, gains, bends)


def _fit(offsets: list[Vector], changes: list[Vector], layout: Layout) -> Slopes:
    """The slope at zero of the line or parabola that changes by these amounts at these offsets."""
    if len(offsets) == 1:
        return Slopes(changes[0] / layout.by_column(offsets[0]), 1 / np.abs(offsets[0]), 0.0)
    a, b = offsets
    first, second = b / (b - a) / a, a / (a - b) / b
    return Slopes(
        layout.by_column(first) * changes[0] + layout.by_column(second) * changes[1],
        (np.abs(first) + np.abs(second) + np.abs(first + second)) / 2,
        np.abs(changes[0] - layout.by_column(a / b) * changes[1]),
    )


def complex_step(probe: Probe, x: Vector, sizes: Vector, layout: Layout, columns: Mask, rows: int) -> Vector:
    """The Jacobian's entries, from a `probe` that returns the imaginary part of the function."""
    steps = EPSILON * sizes
    changes = layout.sample(probe, x.astype(complex), x + 1j * steps, columns, np.zeros(rows))
    return np.asarray(changes / layout.by_column(steps))
