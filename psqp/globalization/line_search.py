"""The ℓ1 line search."""

from __future__ import annotations

import collections
import math
from typing import final

import attrs
import numpy as np

from psqp.core.globalization import Globalization, Move
from psqp.core.penalty import Penalty
from psqp.core.proposal import InnerStop, Proposal
from psqp.core.run import Run
from psqp.core.status import Status
from psqp.core.subproblem import Subproblem
from psqp.globalization.merit import corrections, merit, rounding
from psqp.globalization.multipliers import with_estimated_multipliers
from psqp.linalg.matrices import largest, norm
from psqp.model.model import Point
from psqp.model.validation import count, instance_of, within
from psqp._tune import T


@final
@attrs.frozen
class LineSearch(Globalization):
    """Backtracking on the merit function f + c‖h‖₁ until (2.7) holds."""

    epsilon: float = attrs.field(default=1e-4, validator=within("(0, 1)"))
    tau: float = attrs.field(default=0.5, validator=within("(0, 1)"))
    penalty: Penalty = attrs.field(default=Penalty(T("c0", 1.0), T("theta3", 1.5), T("margin", 1e-4), 0.0), validator=instance_of(Penalty))
    corrections: int = attrs.field(default=T("soc", 3), validator=count(0))
    elastic: bool = True
    adaptive: bool = True
    memory: int = attrs.field(default=T("memory", 1), validator=count(1))

    def start(self, *, nested: bool = False) -> Globalization:
        return _Search(self, nested)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        return self.start().advance(run, proposal)


@final
class _Search(Globalization):
    def __init__(self, settings: LineSearch, nested: bool) -> None:
        self._settings, self._nested = settings, nested
        self._penalty = settings.penalty
        self._damping, self._price = 0.0, math.inf
        self._recent: collections.deque[Point] = collections.deque(maxlen=settings.memory)
        self._least_residual = math.inf
        self._idle = 0
        self._most = 0.0
        self._filter = []
        self._stuck = 0
        self._last_price = 0.0
        self._record = (math.inf, math.inf)

    def prepare(self, subproblem: Subproblem) -> Subproblem:
        if not subproblem.is_sqp:
            return subproblem.guarded(T("owndamp", 1.0) * self._damping, math.inf, self._penalty)
        return subproblem.guarded(self._damping, self._price, self._penalty)

    def advance(self, run: Run, proposal: Proposal) -> Move | Status:
        point = proposal.point
        self._recent.append(point)
        if point.residual < 0.9 * self._least_residual:
            self._idle = 0
        self._least_residual = min(self._least_residual, point.residual)
        move: Move | Status | None = None
        safeguard = ""
        if not proposal.subproblem.is_sqp:
            move = self._own_step(run, proposal)
            if move is None:
                proposal, safeguard = run.solve(self.prepare(proposal.subproblem.plain())), "sqp"
        move = move or self._sqp_step(run, proposal, safeguard)
        if isinstance(move, Status):
            return move
        penalty = move.penalty
        gain = merit(point, penalty) - merit(move.point, penalty)
        tiny = largest(move.point.x - point.x) <= 1e-12 * max(1.0, largest(point.x))
        self._idle = self._idle + (4 if tiny else 1) if tiny or abs(gain) <= 1e-13 * abs(merit(point, penalty)) else 0
        if self._idle > (4 if self._nested else 12):
            return Status.STALLED
        if self._settings.adaptive:
            needed = self._penalty.theta3 * (largest(move.point.y) + 2 * self._penalty.margin)
            if needed < penalty:
                penalty = needed * (penalty / needed) ** T("decay", 0.5)
        p = self._penalty
        self._penalty = Penalty(penalty, p.theta3, p.margin, p.feasible)
        return move

    def _own_step(self, run: Run, proposal: Proposal) -> Move | None:
        candidate, point = proposal.candidate, proposal.point
        if not candidate.error < math.inf:
            return None
        penalty = max(proposal.subproblem.penalty_for(candidate), self._penalty.theta3 * largest(candidate.y))
        trial = proposal.trial()
        slope = proposal.subproblem.slope(candidate, penalty)
        wanted = self._settings.epsilon * max(-slope, abs(candidate.curvature), 1e-8 * norm(candidate.xi) ** 2, self._penalty.margin * point.infeasibility)
        lower = merit(trial, penalty) < merit(point, penalty) - wanted
        if trial.is_finite() and (lower or trial.residual <= 0.5 * self._least_residual):
            self._damping = self._damping / 10 if self._damping > 1e-8 else 0.0
            self._price = math.inf
            return Move(trial, proposal, 1.0, penalty)
        if proposal.stop is InnerStop.FAILED or not slope < -max(0.1 * candidate.curvature, 0):
            return None
        return self._search(run, proposal, penalty, slope, T("ownshort", 0.01), "")

    def _sqp_step(self, run: Run, proposal: Proposal, safeguard: str) -> Move | Status:
        settings, point = self._settings, proposal.point
        scale = max(1.0, largest(point.gradient))
        attempts = T("attempts", 12)
        for attempt in range(attempts):
            subproblem, candidate = proposal.subproblem, proposal.candidate
            elastic = self._price < math.inf
            can_relax = settings.elastic and not elastic and point.model.m
            span = max(1.0, largest(point.x))
            wild = largest(candidate.y) > T("wild", 1e6) * max(scale, T("wildy", 1e-3) * largest(point.y))
            if settings.adaptive and 1e5 * span < largest(candidate.xi) and self._damping < scale / span * 1e-3:
                self._damping = T("undamp0", 0.1) * scale / span
                proposal = run.solve(self.prepare(subproblem))
                continue
            if (proposal.stop is InnerStop.FAILED or wild) and can_relax and point.infeasibility > 0:
                self._enter(point, scale)
                proposal = run.solve(self.prepare(subproblem))
                continue
            penalty = subproblem.penalty_for(candidate)
            if settings.adaptive and not elastic:
                penalty = max(penalty, self._penalty.theta3 * largest(candidate.y))
            slope = subproblem.slope(candidate, penalty)
            if elastic and proposal.stop is not InnerStop.FAILED:
                left = subproblem.linear_infeasibility(candidate)
                if largest(candidate.y) >= self._price and left > T("steer", 0.9) * point.infeasibility and (-slope < T("steer2", 0.1) * self._price * point.infeasibility or left > 1.0001 * point.infeasibility):
                    if self._price < T("maxprice", 1e9) * scale and attempt < attempts - 2:
                        gain = point.infeasibility - left
                        if self._price * gain < T("steer3", 10.0) * abs(point.gradient.dot(candidate.xi)) + 1e-6 * self._price * point.infeasibility:
                            self._price *= 10
                            proposal = run.solve(self.prepare(subproblem))
                            continue
                    elif -slope <= 1e-8 * self._price * point.infeasibility and largest(point.violation) > run.tolerance:
                        return Status.INFEASIBLE
            if slope >= 0 and proposal.stop is InnerStop.TRUNCATED:
                proposal = run.finish(proposal)
                continue
            if slope > -0.1 * penalty * point.infeasibility and not elastic and candidate.curvature < 0 and settings.adaptive:
                gain = point.infeasibility - subproblem.linear_infeasibility(candidate)
                if gain > 0 and (wanted := point.gradient.dot(candidate.xi) / (0.9 * gain)) < T("raise", 10.0) * penalty and wanted > penalty:
                    penalty = wanted
                    slope = subproblem.slope(candidate, penalty)
            move = None
            if candidate.error < math.inf:
                shortest = T("shortest", 1e-3) if settings.adaptive and attempt < attempts - 1 else 1e-15
                move = self._search(run, proposal, penalty, slope, shortest, "elastic" if elastic else safeguard)
            if move is not None:
                if settings.adaptive:
                    self._adapt(move, proposal)
                if elastic and largest(candidate.y) < self._price:
                    self._last_price, self._price = self._price, math.inf
                self._stuck = 0
                return move
            if not settings.adaptive:
                break
            size = norm(candidate.xi)
            bend = abs(candidate.curvature) / size**2 if size > 0 and candidate.error < math.inf else 1.0
            self._damping = max(10 * self._damping, 10 * candidate.shift, T("bend", 10.0) * bend, 1e-4)
            if can_relax and point.infeasibility > 0 and (attempt or largest(candidate.y) > T("price", 100.0) * scale):
                self._enter(point, scale)
            proposal = run.solve(self.prepare(subproblem))
        self._stuck += 1
        self._damping = 0.0
        if self._stuck > 1 or self._nested:
            return Status.STALLED
        if candidate.error < point.residual:
            point = attrs.evolve(point, y=candidate.y, z=candidate.z)
        return Move(point, None, 0.0, self._penalty.value, "null")

    def _enter(self, point: Point, scale: float) -> None:
        self._price = max(T("price", 100.0) * scale, min(T("pricey", 2.0) * largest(point.y), T("pricecap", 1e4) * scale), self._last_price)

    def _adapt(self, move: Move, proposal: Proposal) -> None:
        candidate = proposal.candidate
        if move.length == 1:
            self._damping = self._damping / T("undamp", 10.0) if self._damping > T("dampmin", 1e-6) * min(1.0, move.point.residual) else 0.0
        elif move.length < T("short", 0.2) and -proposal.point.gradient.dot(candidate.xi) > T("tang", 0.5) * candidate.curvature and (proposal.subproblem.approximation is None or T("qndamp", 1)):
            bend = max(candidate.curvature / norm(candidate.xi) ** 2, candidate.shift, 1e-8)
            self._damping = max(self._damping, bend * min(T("dampup", 0.25) / move.length, T("dampcap", 1e3)))

    def _search(self, run: Run, proposal: Proposal, penalty: float, slope: float, shortest: float, safeguard: str) -> Move | None:
        settings, point, candidate = self._settings, proposal.point, proposal.candidate
        reference = max(merit(p, penalty) for p in self._recent)
        length = 1.0
        size, limit = largest(candidate.xi), T("radius", 10.0) * max(1.0, largest(point.x))
        first = min(1.0, limit / size) if size and settings.adaptive else 1.0
        shortest *= first
        descent = float(point.gradient.dot(candidate.xi))
        theta = point.infeasibility
        self._most = self._most or T("blow", 100.0) * max(1.0, theta)
        filtered = settings.adaptive and T("filter", 0) and proposal.subproblem.price == math.inf

        def passes(trial: Point) -> bool:
            if settings.adaptive and trial.infeasibility > max(self._most, theta):
                return False
            excess = merit(trial, penalty) - reference - settings.epsilon * length * min(slope, 0.0)
            if excess > 0 and length == 1 and excess < 1e6 * point.model.precision * (abs(reference) + 1 + penalty):
                if settings.adaptive and trial.is_finite() and trial.residual < 0.5 * self._least_residual:
                    return True
                excess -= rounding(point, penalty)
            if filtered and excess > 0:
                t, f = trial.infeasibility, trial.fun
                if all(t < 0.99 * a or f < b - 1e-4 * a for a, b in self._filter):
                    if t < (1 - T("fgain", 0.1) * length) * theta and theta > 1e-6 or (T("filter", 0) > 1 and theta > 1e-4 * self._most / T("blow", 100.0) and f < point.fun - 1e-4 * theta and t < T("fgrow", 100.0) * theta) or (T("filter", 0) > 2 and descent < 0 and f < point.fun + 0.1 * length * descent and t < 1e-2 * self._most/ T("blow", 100.0) and -descent > 10 * theta):
                        self._filter.append((theta, point.fun))
                        excess = 0.0
            return excess <= 0 and trial.is_finite()

        while length >= shortest:
            trial = proposal.trial(length)
            corrected = False
            ok = passes(trial)
            if not ok and (length >= first or T("socall", 0)) and proposal.subproblem.is_sqp and math.isfinite(trial.infeasibility) and trial.infeasibility > proposal.subproblem.linear_infeasibility(candidate):
                for trial in corrections(run, proposal, trial, length, settings.corrections):
                    if ok := passes(trial):
                        corrected = True
                        break
            if ok:
                if settings.adaptive and proposal.subproblem.is_sqp and point.model.m:
                    trial = self._trusted(run, proposal, trial, length)
                return Move(trial, proposal, length, penalty, safeguard, corrected)
            if slope >= 0:
                return None
            length = min(first, length * settings.tau)
        return None

    def _trusted(self, run: Run, proposal: Proposal, trial: Point, length: float) -> Point:
        point, candidate = proposal.point, proposal.candidate
        elastic = proposal.subproblem.price < math.inf
        if length < 1 and T("blend", 1) and (T("blend", 1) == 2 or largest(trial.y) > largest(point.y)) and not (elastic and T("eblend", 0)):
            trial = attrs.evolve(trial, y=point.y + length * (trial.y - point.y), z=point.z + length * (trial.z - point.z))
        if trial.residual < 0.5 * point.residual:
            return trial
        size = max(largest(trial.gradient), T("gfloor", 1.0))
        error = largest(trial.lagrangian_gradient + trial.z)
        if error > T("junk", 10.0) * size and (not elastic or T("els", 1)):
            estimate = with_estimated_multipliers(run, trial, T("ridge", 1e-8))
            return estimate if estimate.residual < trial.residual else trial
        if largest(trial.violation) < run.tolerance and error > 1e3 * largest(candidate.xi) and error > 1e-6 and not candidate.shift:
            estimate = with_estimated_multipliers(run, trial, 0.0)
            return estimate if estimate.residual < 0.01 * trial.residual else trial
        return trial
