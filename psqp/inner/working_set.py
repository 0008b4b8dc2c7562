"""Working sets, and the equality programs that they pose."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from psqp.core.qp import QuadraticProgram
from psqp.linalg.kkt import PINNED
from psqp.linalg.matrices import Vector, row_maxima

BELOW, LOWER, FREE, UPPER, ABOVE = range(5)
"""The states of a bound or row, in order. Only an elastic row can be below or above its limits."""


@final
class WorkingSet:
    """The state of each of a program's n bounds and m rows.

    A state fixes one of the value and the multiplier. The other, the *position*, has an interval:

    | State | Fixes | Position |
    |---|---|---|
    | below | multiplier = −price | value ≤ lower |
    | lower | value = lower | −price ≤ multiplier ≤ 0 |
    | free | multiplier = 0 | lower ≤ value ≤ upper |
    | upper | value = upper | 0 ≤ multiplier ≤ price |
    | above | multiplier = price | value ≥ upper |

    An equality counts as upper, with a multiplier of either sign. The program is solved when
    every position is within its interval.

    Attributes:
        states: The states. At first they are those that the given multipliers (z, y) name.
        floor: The lower ends of the intervals.
        ceiling: Their upper ends.
        held: Which states fix the value.
        shift: The δ that has been added to H.
    """

    def __init__(self, qp: QuadraticProgram, multipliers: Vector) -> None:
        self._qp, self.shift = qp, qp.shift
        lower, upper = qp.lower, qp.upper
        self._equal = lower == upper
        price = np.concatenate((np.full(qp.n, np.inf), np.full(qp.m, qp.price)))
        none = np.zeros(len(lower))
        self._floors = np.array((none - np.inf, -price, lower, np.where(self._equal, -price, 0), upper))
        self._ceilings = np.array((lower, none, upper, price, none + np.inf))
        self._fixes = np.array((-price, lower, none, upper, price))
        self._row_weights = row_maxima(qp.jacobian) ** 2
        self._row_weights[self._row_weights == 0] = 1.0

        states = np.full(len(lower), FREE, dtype=np.int8)
        states[(multipliers < 0) & (lower > -np.inf)] = LOWER
        states[(multipliers > 0) & (upper < np.inf) | self._equal] = UPPER
        states[(multipliers <= -price) & (lower > -np.inf)] = BELOW
        states[(multipliers >= price) & (upper < np.inf)] = ABOVE
        self.states = states
        every = states, np.arange(len(states))
        self.floor, self.ceiling, self._fixed = self._floors[every], self._ceilings[every], self._fixes[every]
        self.held = (states == LOWER) | (states == UPPER)

    def neighbour(self, index: int, upwards: bool) -> int:
        """The state that begins where the interval of `index` ends."""
        state = int(self.states[index]) + (1 if upwards else -1)
        if self._equal[index] and state in (LOWER, FREE):
            return UPPER if upwards else BELOW
        return state

    def change(self, index: int, state: int) -> None:
        self.states[index], self.held[index] = state, state in (LOWER, UPPER)
        self.floor[index], self.ceiling[index] = self._floors[state, index], self._ceilings[state, index]
        self._fixed[index] = self._fixes[state, index]

    def factorize(self, proximity: float, least_shift: float) -> bool:
        """Factorize the equality program's KKT matrix. False if no shift makes it that of a minimum.

        Proximal terms of weight `proximity`, on ξ and on y, keep the matrix regular where H is
        singular or the held rows are dependent.
        """
        qp, n = self._qp, self._qp.n
        primal = np.where(self.held[:n], PINNED, proximity)
        softness = proximity / max(1.0, self.shift) * self._row_weights
        dual = np.where(self.held[n:], qp.dual_shift + softness, PINNED)
        qp.workspace.kkt.load(qp.hessian, qp.jacobian)
        self.shift = qp.workspace.kkt.convexify(primal, dual, least_shift)
        return not math.isnan(self.shift)

    def solve(self, centre: Vector) -> tuple[Vector, Vector]:
        """The equality program's solution (ξ, z, y) and positions, with the proximal terms about `centre`."""
        qp, n, held = self._qp, self._qp.n, self.held
        xi = np.where(held[:n], self._fixed[:n], centre[:n])
        y = np.where(held[n:], centre[2 * n :], self._fixed[n:])
        unknown = np.concatenate((~held[:n], held[n:]))
        gaps = self._fixed[n:] - qp.row_values(qp.jacobian @ xi, y)
        step = qp.workspace.kkt.solve(np.concatenate((-self._slopes(xi, y), gaps)) * unknown) * unknown
        xi, y = xi + step[:n], y + step[n:]
        solution = np.concatenate((xi, -self._slopes(xi, y) * held[:n], y))
        return solution, self.positions(solution)

    def positions(self, iterate: Vector) -> Vector:
        """The positions at an iterate (ξ, z, y)."""
        qp, n = self._qp, self._qp.n
        xi = iterate[:n]
        values = np.concatenate((xi, qp.row_values(qp.jacobian @ xi, iterate[2 * n :])))
        return np.where(self.held, iterate[n:], values)

    def _slopes(self, xi: Vector, y: Vector) -> Vector:
        qp = self._qp
        slopes: Vector = qp.gradient + qp.hessian @ xi + qp.transposed_jacobian @ y
        return slopes + self.shift * xi if self.shift else slopes
