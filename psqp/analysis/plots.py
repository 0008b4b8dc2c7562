"""Pictures of runs. Each function draws on the axes that it is given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from psqp._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


def plot_profiles(profiles: Mapping[str, tuple[ArrayLike, ArrayLike]], ax: Axes | None = None) -> Axes:
    """Draw Dolan–Moré performance profiles.

    Args:
        profiles: For each method's name, increasing ratios τ ≥ 1, and the fraction of runs that it
            solves within τ times the best cost.
        ax: The axes to draw on. New ones are made by default.
    """
    curves = {}
    for name, pair in profiles.items():
        taus, fractions = (np.asarray(values, dtype=float) for values in pair)
        if taus.ndim != 1 or taus.shape != fractions.shape:
            raise ValueError(
                f"profiles[{name!r}] must be two vectors of one length, but their shapes are "
                f"{taus.shape} and {fractions.shape}."
            )
        curves[name] = taus[np.isfinite(taus)], fractions[np.isfinite(taus)]
    end = 1.1 * max((taus.max(initial=2.0) for taus, _ in curves.values()), default=2.0)

    ax = _axes(ax)
    for (name, (taus, fractions)), dashes in zip(curves.items(), cycle(_DASHES)):
        heights = np.append(0.0, fractions)
        corners = np.concatenate(([1.0], taus, [end])), np.append(heights, heights[-1])
        ax.step(*corners, where="post", linestyle=dashes, label=name)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, end), ylim=(0, 1.02), xlabel="τ", ylabel="fraction solved within τ × the best cost")
    if curves:
        ax.legend(loc="lower right")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax
