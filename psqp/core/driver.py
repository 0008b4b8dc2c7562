"""The outermost run: from the user's problem and start to iterations and a result."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator
from typing import Any, TextIO, final

import attrs
import numpy as np

from psqp.core import table
from psqp.core.globalization import Move
from psqp.core.journal import Journal
from psqp.core.method import Method
from psqp.core.perturbation import Perturbation
from psqp.core.result import Iteration, Result
from psqp.core.run import Run
from psqp.core.status import Halt, Status
from psqp.linalg.matrices import Vector, largest
from psqp.model.evaluator import BudgetSpent, Evaluator
from psqp.model.model import Point
from psqp.model.optimality import StoppingTest
from psqp.model.outputs import as_real
from psqp.model.problem import Problem
from psqp.model.scaled import ScaledModel
from psqp.model.validation import count, instance_of, within

from psqp._tune import T
_ENORMOUS = 1e20
_RESCALE_AFTER = T('rescale', 12)


def _stream(_: Any, field: Any, value: Any) -> None:
    if value is not None and not hasattr(value, "write"):
        raise TypeError(f"{field.name} must be a text stream such as sys.stdout, got {value!r}")


@final
@attrs.frozen
class Request:
    """What a caller asks of one run, checked. `psqp.solve` describes the fields."""

    method: Method = attrs.field(validator=instance_of(Method))
    tol: float = attrs.field(validator=within("(0, inf)"))
    max_iterations: int = attrs.field(validator=count(0))
    max_evaluations: int | None = attrs.field(validator=attrs.validators.optional(count(1)))
    time_limit: float | None = attrs.field(validator=attrs.validators.optional(within("[0, inf]")))
    log: TextIO | None = attrs.field(validator=_stream)


@final
class Iterations(Iterator[Iteration]):
    """A run in progress. It yields the start, then one `Iteration` for each step."""

    def __init__(self, problem: Problem, x0: Any, multipliers: Any, bound_multipliers: Any, request: Request) -> None:
        started = time.perf_counter()
        self._request = request
        evaluator = Evaluator(problem, x0, request.max_evaluations)
        y = _start_multipliers(multipliers, evaluator.m, "multipliers")
        z = _start_multipliers(bound_multipliers, evaluator.n, "bound_multipliers")
        with np.errstate(all="ignore"):
            self._model, start, spent = _begin(evaluator, request.method, y, z)
        self._first_units = self._model.scales
        deadline = started + (math.inf if request.time_limit is None else request.time_limit)
        self._run = Run(request.method, start, request.tol, deadline)
        self._journal = Journal(self._run, started)
        self._result: Result | None = None
        self._steps = self._iterations(start, spent)

    @property
    def result(self) -> Result:
        """The outcome. Asking for it before the iterations are over stops the run at its latest point."""
        return self._result or self.stop(Status.CALLBACK_STOPPED, self._journal.last if self._journal.history else None)

    def __next__(self) -> Iteration:
        if self._result is not None:
            raise StopIteration
        with np.errstate(all="ignore"):
            iteration = next(self._steps)
        if self._request.log is not None:
            self._write(iteration)
        return iteration

    def stop(self, status: Status, point: Point | None = None) -> Result:
        """End the run, at `point` or at the best point so far."""
        if not self._journal.history:
            next(self)
        with np.errstate(all="ignore"):
            self._result = self._journal.result(status, point)
        return self._result

    def _iterations(self, start: Point, spent: bool) -> Iterator[Iteration]:
        method, journal = self._request.method, self._journal
        yield journal.record(Move(start, length=math.nan), None)
        if spent or not start.is_finite():
            self.stop(Status.EVALUATION_LIMIT if spent else Status.EVALUATION_FAILED)
            return
        self._reviewed = start
        moves = self._moves(start)
        try:
            while True:
                move, perturbation = next(moves)
                if len(journal.history) > self._request.max_iterations:  # only an escape gets this far
                    raise Halt(Status.ITERATION_LIMIT)
                yield journal.record(move, perturbation)
        except StopIteration as end:
            status = end.value
        except Halt as halt:
            status = halt.status
        except BudgetSpent:
            status = Status.EVALUATION_LIMIT
        self.stop(status, self._reviewed if status in (Status.SOLVED, Status.UNBOUNDED) else None)

    def _moves(self, point: Point) -> Generator[tuple[Move, Perturbation], None, Status]:
        """The loop's moves. It begins afresh whenever the iterates have outgrown their units."""
        method, steps, due = self._request.method, 0, _RESCALE_AFTER
        while True:
            self._test = StoppingTest(self._model, self._request.tol)
            moves = self._run.moves(point, method.perturbation, method.globalization.start(), self._review)
            rescaled = None
            while rescaled is None:
                try:
                    move, perturbation = next(moves)
                except StopIteration as end:
                    return end.value
                yield move, perturbation
                if (steps := steps + 1) == due:
                    due, rescaled = int(T("regrow", 1.5) * due), self._rescaled(move.point)
            point = rescaled

    def _rescaled(self, point: Point) -> Point | None:
        old, n = self._model, self._model.n
        user = old.unscaled(point)
        scales = self._request.method.scaling.scales(old.evaluator, user.values[:n])
        if point.residual < T("renear", 1e-4) * point.steepness * min(1.0, old.scales.objective / scales.objective) or not scales.is_far_from(old.scales):
            old.evaluator.sizes = old.scales.variables
            return None
        self._model = ScaledModel(old.evaluator, scales)
        return self._model.scaled_point(user.values[:n], user.multipliers[n:], user.multipliers[:n])

    def _review(self, point: Point) -> tuple[Point, bool]:
        self._reviewed = point
        scales = self._model.scales
        fall = (self._journal.history[0].fun - point.fun / scales.objective) * self._first_units.objective
        runaway = fall > _ENORMOUS or (fall > 0 and point.size > 1e10 and largest(point.x * scales.variables / self._first_units.variables) > _ENORMOUS)
        if runaway and largest(point.violation) <= 1e-8 * point.size:
            raise Halt(Status.UNBOUNDED)
        self._reviewed, solved = self._test.review(point)
        if not solved and len(self._journal.history) > self._request.max_iterations:
            raise Halt(Status.ITERATION_LIMIT)
        return self._reviewed, solved

    def _write(self, iteration: Iteration) -> None:
        model, request = self._model, self._request
        if iteration.index == 0:
            print(table.heading(request.method, model.n, model.m, has_hessian=model.has_hessian), file=request.log)
        print(table.row(iteration), file=request.log)


def _begin(evaluator: Evaluator, method: Method, y: Vector, z: Vector) -> tuple[ScaledModel, Point, bool]:
    """The scaled model and its start, and whether the evaluations ran out before the first derivatives."""
    try:
        model = ScaledModel(evaluator, method.scaling.scales(evaluator, evaluator.x0))
        start = model.scaled_point(evaluator.x0, y, z)
        start.is_finite()
    except BudgetSpent:
        model = ScaledModel.without_derivatives(evaluator)
        return model, model.scaled_point(evaluator.x0, y, z), True
    return model, start, False


def _start_multipliers(given: Any, size: int, name: str) -> Vector:
    if given is None:
        return np.zeros(size)
    multipliers = np.atleast_1d(as_real(given, name)[0])
    if multipliers.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {multipliers.shape}")
    if not np.isfinite(multipliers).all():
        raise ValueError(f"{name} must be finite, got {multipliers}")
    return multipliers
