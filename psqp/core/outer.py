"""The loop on the user's own problem: its units, its stopping test and its limits."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import final

from psqp.core.globalization import Move
from psqp.core.perturbation import Perturbation
from psqp.core.run import Run
from psqp.core.status import Halt, Status
from psqp.linalg.matrices import largest
from psqp.model.evaluator import BudgetSpent
from psqp.model.model import Point
from psqp.model.optimality import StoppingTest
from psqp.model.scaled import ScaledModel

_ENORMOUS = 1e20
_FIRST_RESCALING = 12  # steps before the units are first reconsidered; the wait then grows by half each time


@final
class OuterLoop:
    """Runs the loop, afresh whenever the iterates have outgrown their units.

    Attributes:
        point: The latest iterate.
    """

    def __init__(self, run: Run, model: ScaledModel, start: Point, max_iterations: int) -> None:
        self._run, self._model, self.point = run, model, start
        self._first_units, self._first_fun = model.scales, start.fun
        self._steps, self._max_iterations = 0, max_iterations
        self._test = StoppingTest(model, run.tolerance)

    def moves(self) -> Generator[tuple[Move, Perturbation], None, Status]:
        """Every step of the run, and then why it ended."""
        method, due = self._run.method, _FIRST_RESCALING
        try:
            while True:
                moves = self._run._loop(
                    self.point, method.perturbation, method.globalization.start(), self._review
                )
                while True:
                    move, perturbation = next(moves)
                    if self._steps == self._max_iterations:  # only an escape from a saddle gets this far
                        return Status.ITERATION_LIMIT
                    self._steps, self.point = self._steps + 1, move.point
                    yield move, perturbation
                    if self._steps == due:
                        due += due // 2
                        if self._rescale():
                            break
        except StopIteration as end:
            return Status(end.value)
        except Halt as halt:
            return halt.status
        except BudgetSpent:
            return Status.EVALUATION_LIMIT

    def _review(self, point: Point) -> tuple[Point, bool]:
        if self._is_unbounded(point):
            raise Halt(Status.UNBOUNDED)
        self.point, solved = self._test.review(point)
        if not solved and self._steps == self._max_iterations:
            raise Halt(Status.ITERATION_LIMIT)
        return self.point, solved

    def _is_unbounded(self, point: Point) -> bool:
        """Whether f or x has grown enormously, in the units of the start, while f fell and the rows held."""
        now, first = self._model.scales, self._first_units
        fall = self._first_fun - point.fun * first.objective / now.objective
        if not fall > math.sqrt(_ENORMOUS):
            return False
        enormous = max(fall, largest(point.x * now.variables / first.variables)) > _ENORMOUS
        return enormous and largest(point.violation) <= 1e-8 * point.size

    def _rescale(self) -> bool:
        """Change to the units that suit the latest point, if they are far off and it is not nearly done."""
        old, n, point = self._model, self._model.n, self.point
        user = old.unscaled(point)
        scales = self._run.method.scaling.scales(old.evaluator, user.values[:n])
        nearly_done = point.residual < 1e-4 * point.steepness * min(
            1.0, old.scales.objective / scales.objective
        )
        if nearly_done or not scales.is_far_from(old.scales):
            old.evaluator.sizes = old.scales.variables
            return False
        self._model = ScaledModel(old.evaluator, scales)
        self._test = StoppingTest(self._model, self._run.tolerance)
        self.point = self._model.scaled_point(user.values[:n], user.multipliers[n:], user.multipliers[:n])
        return True
