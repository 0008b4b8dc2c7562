"""The record of a run: its history, its best point, and the `Result` made from them."""

from __future__ import annotations

import math
import time
from typing import final

import attrs
import numpy as np

from psqp.core.globalization import Move
from psqp.core.perturbation import Perturbation
from psqp.core.result import Iteration, Residuals, Result
from psqp.core.run import Run
from psqp.core.status import Status
from psqp.linalg.matrices import Vector, clip, largest, total
from psqp.model.model import Point, natural_residual
from psqp.model.optimality import implied_multipliers
from psqp.model.scaled import ScaledModel

_VECTORS_UP_TO = 1000  # variables and rows; beyond, a history of vectors could fill the memory
_ROWS_NAMED = 3


@final
class Journal:
    """Turns moves into `Iteration`s, in the user's units."""

    def __init__(self, run: Run, started: float) -> None:
        self._run, self._started = run, started
        self.history: list[Iteration] = []
        self._minor = self._factorizations = 0
        self.last: Point
        self._best: tuple[float, float, Point] | None = None

    def record(self, move: Move, perturbation: Perturbation | None) -> Iteration:
        model, run, point, proposal = _model_of(move.point), self._run, move.point, move.proposal
        self.last, n = point, model.n
        if model.is_scaled:
            user, lower, upper = model.unscaled(point), model.evaluator.lower, model.evaluator.upper
            x, fun, z, y = user.values[:n], user.fun, user.multipliers[:n], user.multipliers[n:]
            residual = natural_residual(user.lagrangian_gradient + z, user.values, user.multipliers, lower, upper)
            violation = largest(point.violation / model.scales.rows)
        else:
            x, fun, z, y = point.x.copy(), point.fun, point.z.copy(), point.y.copy()
            residual, violation = point.residual, largest(point.violation)
        minor, factorizations = run.minor_iterations, run.workspace.factorizations
        error, shift = (proposal.truncation_error, proposal.candidate.shift) if proposal else (math.nan, 0.0)
        numbers = (
            fun, violation, residual, minor - self._minor, factorizations - self._factorizations,
            proposal.stop if proposal else None, move.length, move.corrected, move.safeguard,
            error, shift, move.penalty,
        )  # fmt: skip
        self._minor, self._factorizations = minor, factorizations
        index = len(self.history)
        kept = (x, y, z) if n + model.m <= _VECTORS_UP_TO else (np.zeros(0),) * 3
        self.history.append(Iteration(index, *kept, *numbers))
        self._rank(point, fun, violation)
        return Iteration(index, x, y, z, *numbers, proposal, perturbation if proposal else None)

    def _rank(self, point: Point, fun: float, violation: float) -> None:
        """Keep the feasible point of least objective, or else the least infeasible; the later on a tie."""
        feasible = max(violation, largest(point.violation)) <= max(100 * self._run.tolerance, 1e-6)
        self._units = _model_of(point).scales.rows if self._best is None else self._units
        infeasibility = 0.0 if feasible else total(point.violation * self._units / _model_of(point).scales.rows)
        if self._best is not None:
            least, lowest, _ = self._best
            if infeasibility > least * (1 + 1e-9) or (not least and fun > lowest + 1e-6 * abs(lowest) + 1e-9 / _model_of(point).scales.objective):
                return
        self._best = infeasibility, fun, point

    def result(self, status: Status, point: Point | None = None) -> Result:
        """The result at `point`, or at the best point so far."""
        assert self._best is not None
        point = point or self._best[2]
        model = _model_of(point)
        evaluator, n = model.evaluator, model.n
        if status is Status.INFEASIBLE and not self._best[0]:  # a feasible point has been seen
            status = Status.STALLED
        user = model.unscaled(point)
        multipliers, distances = implied_multipliers(user, evaluator.lower, evaluator.upper)
        distances[evaluator.lower == evaluator.upper] = 0.0
        reachable = distances[:n] * model.factors[:n] ** 2 <= np.abs(multipliers[:n]) * model.scales.objective
        multipliers[:n] = np.where(reachable, multipliers[:n], 0.0)
        breaches = np.abs(user.values - clip(user.values, evaluator.lower, evaluator.upper))[n:]
        residuals = Residuals(
            largest(user.lagrangian_gradient + multipliers[:n]),
            largest(breaches),
            largest(clip(distances, 0.0, np.abs(multipliers))),
        )
        detail = _worst_rows(breaches, point.violation) if status is Status.INFEASIBLE else ""
        return Result(
            x=user.values[:n],
            fun=user.fun,
            gradient=user.gradient.copy(),
            constraints=user.values[n:],
            multipliers=multipliers[n:],
            bound_multipliers=multipliers[:n],
            status=status,
            message=" ".join(filter(None, (status.reason, detail, status.remedy))),
            residuals=residuals,
            major_iterations=len(self.history) - 1,
            minor_iterations=self._run.minor_iterations,
            factorizations=self._run.workspace.factorizations,
            safeguarded_steps=sum(bool(iteration.safeguard) for iteration in self.history),
            evaluations=evaluator.counts,
            seconds=time.perf_counter() - self._started,
            history=tuple(self.history),
        )


def _model_of(point: Point) -> ScaledModel:
    assert isinstance(point.model, ScaledModel)
    return point.model


def _worst_rows(breaches: Vector, scaled: Vector) -> str:
    order = np.argsort(-np.abs(scaled), kind="stable")[:_ROWS_NAMED]
    worst = (f"row {i} by {breaches[i]:.3g}" for i in order if abs(scaled[i]) > 1e-6 * largest(scaled))
    return f"Most violated: {', '.join(worst)}."
