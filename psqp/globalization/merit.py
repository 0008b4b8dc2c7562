"""The ℓ1 merit function, and the search along a step."""

from __future__ import annotations

import collections
import math
from typing import final

import numpy as np

from psqp.core.proposal import Proposal
from psqp.core.run import Run
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Vector, largest, norm
from psqp.model.model import Point
from psqp._tune import T


def merit(point: Point, penalty: float) -> float:
    """f + c‖h‖₁."""
    return point.fun + penalty * point.infeasibility


def rounding(point: Point, penalty: float) -> float:
    """How much of a change in the merit function may be rounding alone."""
    magnitudes = np.abs(point.x)
    terms = abs(point.fun) + np.abs(point.gradient).dot(magnitudes)
    rows = np.abs(point.c) + abs(point.jacobian) @ magnitudes
    terms += penalty * rows.dot((point.y != 0) | (point.violation != 0))
    return float(10 * point.model.precision * terms)


def corrections(run: Run, proposal: Proposal, trial: Point, length: float, most: int):
    """Second-order corrections of a trial point: Newton steps back to the rows, by the last factorization.

    Each aims the active rows at the values that the subproblem predicted for them.
    """
    point, candidate, kkt = proposal.point, proposal.candidate, run.workspace.kkt
    n, model = len(point.x), point.model
    active = (candidate.y != 0) | (model.cl == model.cu)
    if not (most and active.any()):
        return
    if kkt.jacobian is not point.jacobian:  # the inner solver has factors of its own
        kkt.load(proposal.subproblem.hessian, point.jacobian)
        kkt.convexify(PINNED * ((candidate.z != 0) | (model.xl == model.xu)), PINNED * ~active, candidate.shift)
    predicted, size = point.c + length * candidate.row_change, length * norm(candidate.xi)
    for _ in range(most):
        step = kkt.solve(np.concatenate((np.zeros(n), (predicted - trial.c) * active)))[:n]
        if not norm(step) <= T("socsize", 1.0) * size:
            return
        before, trial = trial, trial.moved(step)
        yield trial
        if not trial.infeasibility < T("socgain", 0.9) * before.infeasibility:
            return
