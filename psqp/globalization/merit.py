"""The ℓ1 merit function."""

from __future__ import annotations

import numpy as np

from psqp.model.model import Point


def merit(point: Point, penalty: float) -> float:
    """f + c‖h‖₁, the paper's ψ_c."""
    return point.fun + penalty * point.infeasibility


def rounding(point: Point, penalty: float) -> float:
    """How much of a change in the merit function may be rounding alone."""
    magnitudes = np.abs(point.x)
    terms = abs(point.fun) + np.abs(point.gradient).dot(magnitudes)
    rows = np.abs(point.c) + abs(point.jacobian) @ magnitudes
    terms += penalty * rows.dot((point.y != 0) | (point.violation != 0))
    return float(10 * point.model.precision * terms)
