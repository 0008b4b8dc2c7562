"""Least-squares multipliers, for when a subproblem's cannot be trusted."""

from __future__ import annotations

import attrs
import numpy as np

from psqp.core.run import Run
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import diagonal_matrix
from psqp.model.model import Point


def with_estimated_multipliers(run: Run, point: Point, ridge: float) -> Point:
    """The point with the y that minimizes ‖∇f + Jᵀy + z‖² + ridge·‖y‖², on the active set of its own multipliers."""
    model, kkt, n = point.model, run.workspace.kkt, len(point.x)
    fixed, equal = model.xl == model.xu, model.cl == model.cu
    held, active = fixed | (point.z != 0), equal | (point.y != 0)
    kkt.load(diagonal_matrix(np.ones(n), sparse=not isinstance(point.jacobian, np.ndarray)), point.jacobian)
    kkt.factorize(PINNED * held, np.where(active, ridge, PINNED))
    y = kkt.solve(np.concatenate((-point.gradient * ~held, np.zeros(model.m))))[n:]
    y = np.where(equal | (y * point.y > 0), y, 0.0)
    z = -(point.gradient + point.transposed_jacobian @ y)
    return attrs.evolve(point, y=y, z=np.where(fixed | (z * point.z > 0), z, 0.0))
