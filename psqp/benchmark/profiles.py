"""Performance profiles (E. D. Dolan and J. J. Moré, Math. Program. 91, 2002)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from psqp.linalg.matrices import Vector


def performance_profiles(costs: Mapping[str, ArrayLike]) -> dict[str, tuple[Vector, Vector]]:
    """For each method, the fraction of the runs that cost it at most τ times what they cost the best.

    Args:
        costs: For each method, its cost on the same runs in the same order, and infinity or NaN where it
            failed. A zero counts as the smallest positive cost in the table, so that ratios exist.

    Returns:
        For each method `(taus, fractions)`, as `psqp.analysis.plot_profiles` takes them. All methods share
        the `taus`, which start at 1 and hold every value at which some profile steps up.
    """
    rows = [np.asarray(row, dtype=float) for row in costs.values()]
    shapes = [row.shape for row in rows]
    if len(set(shapes)) != 1 or rows[0].ndim != 1 or not rows[0].size:
        raise ValueError(f"costs must hold non-empty vectors of one length; got the shapes {shapes}")
    table = np.where(np.isnan(rows), np.inf, rows)
    if table.min() < 0:
        raise ValueError(f"costs must not be negative; got {table.min()}")
    table = np.maximum(table, table.min(where=table > 0, initial=np.finfo(float).max))
    solved = np.isfinite(table)
    ratios = np.divide(table, table.min(axis=0), where=solved, out=np.full_like(table, np.inf))
    taus = np.union1d([1.0], ratios[solved])
    return {
        name: (taus, np.searchsorted(np.sort(row), taus, side="right") / len(row))
        for name, row in zip(costs, ratios, strict=True)
    }
