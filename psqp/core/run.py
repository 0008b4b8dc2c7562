"""The loop, and the services that it offers to globalizations."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Iterator
from typing import final

import numpy as np

from psqp.core.globalization import Globalization, Move
from psqp.core.method import Method
from psqp.core.nested import Linearization, SubproblemModel
from psqp.core.perturbation import Perturbation
from psqp.core.proposal import InnerStop, Proposal
from psqp.core.qp import Candidate, Workspace
from psqp.core.status import Halt, Status
from psqp.core.subproblem import Subproblem
from psqp.model.model import Point

_NESTED_STEPS = 50  # a subproblem that takes more than these is not worth finishing


@final
class Run:
    """One solve: its counters and workspace, and the means to solve subproblems.

    Attributes:
        method: The parts.
        tolerance: The accuracy asked of the solution.
        workspace: What the inner solver keeps between subproblems.
        minor_iterations: The inner solver's iterations so far, those of nested runs included.
    """

    def __init__(self, method: Method, point: Point, tolerance: float, deadline: float = math.inf) -> None:
        self.method, self.tolerance = method, tolerance
        self.workspace = Workspace(point.model.n, point.model.m)
        self.minor_iterations = 0
        self._deadline = deadline

    def _loop(
        self,
        point: Point,
        perturbation: Perturbation,
        globalization: Globalization,
        review: Callable[[Point], tuple[Point, bool]],
    ) -> Generator[tuple[Move, Perturbation], None, Status]:
        """The perturbed Josephy–Newton iteration (4.9), (4.25): every method, and every nested run."""
        while True:
            point, solved = review(point)
            if solved:
                move = globalization.escape(self, point) or Status.SOLVED
            else:
                perturbation = perturbation.at(point)
                subproblem = globalization.prepare(perturbation.pose(Subproblem(point)))
                move = globalization.advance(self, self.solve(subproblem))
            if isinstance(move, Status):
                return move
            yield move, perturbation
            point = move.point

    def solve(self, subproblem: Subproblem) -> Proposal:
        """The first candidate that the truncation policy accepts, or else the inner solver's answer."""
        tolerance = min(0.1 * self.tolerance, 0.01 * subproblem.point.residual)
        if subproblem.terms:
            candidates = self._nested(subproblem)
        else:
            candidates = self._counted(subproblem, tolerance)
        standstill = Proposal(subproblem, None, 0, tolerance, rest=candidates)  # type: ignore[arg-type]
        return self._draw(standstill, self.method.truncation.accepts)

    def resume(self, proposal: Proposal, accepts: Callable[[Proposal], bool]) -> Proposal:
        """Go on with a truncated solve, until `accepts` is true of a proposal or the inner solver has finished."""
        if proposal.stop is not InnerStop.TRUNCATED or accepts(proposal):
            return proposal
        return self._draw(proposal, accepts)

    def _draw(self, last: Proposal, accepts: Callable[[Proposal], bool]) -> Proposal:
        subproblem, best, iterations, tolerance = (
            last.subproblem,
            last.candidate,
            last.iterations,
            last.tolerance,
        )
        for candidate in last.rest:
            iterations += candidate.iterations
            if candidate.error <= tolerance:
                return Proposal(subproblem, candidate, iterations, tolerance, InnerStop.FINISHED)
            if not candidate.error < math.inf:
                continue
            proposal = Proposal(subproblem, candidate, iterations, tolerance, InnerStop.TRUNCATED, last.rest)
            if accepts(proposal):
                return proposal
            if best is None or candidate.error <= best.error or subproblem.terms:
                best = candidate
        best = best or _standstill(subproblem)
        # Rounding may keep a solver from the tolerance, yet leave its answer as good as exact.
        close = best.error <= max(
            1e-6 * min(1.0, best.size),
            1e-3 * min(subproblem.point.residual, 1e-3),
            1e-11 * best.multiplier_size,
            1e-12,
        )
        return Proposal(
            subproblem, best, iterations, tolerance, InnerStop.FINISHED if close else InnerStop.FAILED
        )

    def _counted(self, subproblem: Subproblem, tolerance: float) -> Iterator[Candidate]:
        self._watch_clock()
        for candidate in self.method.inner.candidates(
            subproblem.quadratic_program(tolerance, self.workspace)
        ):
            self.minor_iterations += candidate.iterations
            yield candidate
            self._watch_clock()

    def _nested(self, subproblem: Subproblem) -> Iterator[Candidate]:
        """The iterates of the same loop on a subproblem that is no QP."""
        model, point = SubproblemModel(subproblem), subproblem.point
        start = model.point(np.zeros(model.n), point.y, point.z)
        if not start.is_finite():
            return
        globalization = self.method.globalization.start(nested=True)
        moves = self._loop(start, Linearization(), globalization, lambda point: (point, False))
        spent = self.minor_iterations
        for _, (move, _) in zip(range(_NESTED_STEPS), moves, strict=False):
            yield model.candidate(move.point, self.minor_iterations - spent)
            spent = self.minor_iterations
            if model.is_hopeless(move):
                return

    def _watch_clock(self) -> None:
        if time.perf_counter() > self._deadline:
            raise Halt(Status.TIME_LIMIT)


def _standstill(subproblem: Subproblem) -> Candidate:
    """The zero step, for an inner solver that offered nothing."""
    point = subproblem.point
    n, m = len(point.x), len(point.y)
    return Candidate(
        np.zeros(n), np.zeros(m), np.zeros(n), point.gradient, point.violation, math.inf, np.zeros(m), 0.0
    )
