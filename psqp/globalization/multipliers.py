"""Which multipliers to go on with, when a subproblem's cannot be trusted.

Multipliers that are far too large make the next Hessian large and indefinite. Its shift then makes
the next multipliers larger still.
"""

from __future__ import annotations

import numpy as np

from psqp.core.globalization import Move
from psqp.core.proposal import Proposal
from psqp.core.run import Run
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import diagonal_matrix, largest
from psqp.model.model import Point


def trusted(run: Run, proposal: Proposal, move: Move) -> Point:
    """The move's point, with better multipliers if the subproblem's are poor there."""
    old, candidate, new = proposal.point, proposal.candidate, move.point
    if move.length < 1 and candidate.multiplier_size > largest(old.y):
        new = new.with_multipliers(
            old.y + move.length * (new.y - old.y), old.z + move.length * (new.z - old.z)
        )
    if new.residual < 0.5 * old.residual:
        return new
    error = largest(new.lagrangian_gradient + new.z)
    if error > 10.0 * new.steepness or candidate.multiplier_size > 1e6 * new.steepness:
        estimate = _least_squares(run, new, ridge=1e-8)
        if estimate.residual < new.residual:
            return estimate
    # Where no constraint qualification holds, the multipliers grow without limit and always lag behind x.
    if error > max(1e3 * candidate.size, run.tolerance) and largest(new.violation) < run.tolerance:
        estimate = _least_squares(run, new, ridge=0.0)
        if estimate.residual < 0.01 * new.residual:
            return estimate
    return new


def _least_squares(run: Run, point: Point, ridge: float) -> Point:
    """The y that minimizes ‖∇f + Jᵀy + z‖² + ridge·‖y‖², on the active set of the point's own multipliers."""
    model, kkt, n = point.model, run.workspace.kkt, len(point.x)
    fixed, equal = model.fixed[:n], model.fixed[n:]
    free, active = ~fixed & (point.z == 0), equal | (point.y != 0)
    kkt.load(diagonal_matrix(np.ones(n), sparse=not isinstance(point.jacobian, np.ndarray)), point.jacobian)
    kkt.factorize(PINNED * ~free, np.where(active, ridge, PINNED))
    y = zeros = np.zeros(model.m)
    for _ in range(1 if ridge else 3):  # further rounds undo the factorization's own regularization
        y = (
            y
            + kkt.solve(np.concatenate((-(point.gradient + point.transposed_jacobian @ y) * free, zeros)))[n:]
        )
    y = np.where(equal | (y * point.y > 0), y, 0.0)
    z = -(point.gradient + point.transposed_jacobian @ y)
    return point.with_multipliers(y, np.where(fixed | (z * point.z > 0), z, 0.0))
