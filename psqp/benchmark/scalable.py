"""Sparse problems of any size, each built backwards from its solution.

A solution and its multipliers are chosen first, and the data are whatever makes the KKT conditions
hold there. The answer is thus known to rounding error at every size and for every `amplitude`.
"""

from __future__ import annotations

from typing import final

import attrs
import numpy as np
import scipy.sparse as sp

from psqp.benchmark.example import Example
from psqp.linalg.matrices import Indices, Matrix, Vector, diagonal_matrix
from psqp.model.problem import Problem

_CONTROL_COST = 0.05
_SOURCE = "Constructed for psqp from a chosen solution."


def control(size: int = 1000, amplitude: float = 1.0) -> Example:
    """Steer y′ = u + s − y³ from y(0) = 0 along a target, with |u| ≤ 1.

    The variables are the states and then the controls of `size // 2` implicit Euler steps of length
    0.1, so the horizon grows with the size. About half of the controls end at a bound.
    """
    steps, length = size // 2, 0.1
    t = length * np.arange(1, steps + 1)
    difference = sp.eye_array(steps) - sp.eye_array(steps, k=-1)
    state = np.sin(t) + 0.5 * np.sin(np.sqrt(7) * t)
    adjoint = 0.07 * np.cos(np.sqrt(2) * t) + 0.03 * np.cos(np.sqrt(19) * t)
    return _tracking_example("control", difference, length, amplitude * state, amplitude * adjoint)


def pde_control(size: int = 1800, amplitude: float = 1.0) -> Example:
    """Steer −Δy + y³ = u + s on the unit square, with y = 0 on its edge, towards a target, with |u| ≤ 1.

    The variables are the states and then the controls on the square five-point grid that comes nearest
    to `size`. About a third of the controls end at a bound.
    """
    side = round((size / 2) ** 0.5)
    spacing = 1 / (side + 1)
    line = 2 * sp.eye_array(side) - sp.eye_array(side, k=1) - sp.eye_array(side, k=-1)
    angles = np.pi * spacing * np.arange(1, side + 1)
    state = 1.5 * np.outer(np.sin(angles), np.sin(angles)).ravel()
    adjoint = 0.1 * np.outer(np.sin(2 * angles), np.sin(angles)).ravel()
    laplacian = sp.kronsum(line, line, format="csc")
    return _tracking_example("pde-control", laplacian, spacing**2, amplitude * state, amplitude * adjoint)


def disc_chain(size: int = 1000, amplitude: float = 1.0) -> Example:
    """Minimize Σ cosh(xᵢ − tᵢ) with xᵢ² + xᵢ₊₁² ≤ rᵢ²: a convex problem with half of its rows active."""
    k = np.arange(size)
    solution = amplitude * (1 + 0.5 * np.sin(0.2 * k))
    wave = np.cos(0.37 * k[:-1]) + 0.3 * amplitude * np.cos(1.1 * k[:-1])
    multipliers, slack = np.maximum(wave, 0), np.maximum(-wave, 0)
    target = solution + np.arcsinh(2 * solution * _to_ends(multipliers))
    chain = _DiscChain(target, sp.csc_array(sp.eye_array(size - 1, size) + sp.eye_array(size - 1, size, k=1)))
    problem = Problem(
        objective=chain.objective,
        gradient=chain.gradient,
        constraints=chain.constraints,
        jacobian=chain.jacobian,
        hessian=chain.hessian,
        constraint_bounds=(-np.inf, chain.constraints(solution) + slack),
    )
    return Example("disc-chain", problem, np.full(size, 2.0), solution, chain.objective(solution), _SOURCE)


def _tracking_example(name: str, operator: Matrix, weight: float, state: Vector, adjoint: Vector) -> Example:
    """The `_Tracking` problem that is solved by `state`, with the multipliers `adjoint / weight`."""
    m = len(state)
    operator = sp.csr_array(operator)
    controls = np.clip(adjoint / _CONTROL_COST, -1, 1)
    linear = sp.hstack((operator, -weight * sp.eye_array(m)), format="csc")
    columns = np.repeat(np.arange(2 * m), np.diff(linear.indptr))
    model = _Tracking(
        linear=linear,
        diagonal=np.flatnonzero(linear.indices == columns),
        weight=weight,
        source=operator @ state / weight + state**3 - controls,
        target=state + operator.T @ adjoint / weight + 3 * state**2 * adjoint,
    )
    limit = np.repeat([np.inf, 1.0], m)
    problem = Problem(
        objective=model.objective,
        gradient=model.gradient,
        constraints=model.constraints,
        jacobian=model.jacobian,
        hessian=model.hessian,
        constraint_bounds=(np.zeros(m), np.zeros(m)),
        bounds=(-limit, limit),
    )
    solution = np.concatenate((state, controls))
    return Example(name, problem, np.zeros(2 * m), solution, model.objective(solution), _SOURCE)


@final
@attrs.frozen(eq=False)
class _Tracking:
    """½‖y − target‖² + ½ α‖u‖² in x = (y, u), with the rows K y + weight · (y³ − u − source)."""

    linear: Matrix  # [K, −weight · I], which has the Jacobian's pattern
    diagonal: Indices  # where `linear` stores the diagonal of K
    weight: float
    source: Vector
    target: Vector

    def _split(self, x: Vector) -> tuple[Vector, Vector]:
        return x[: len(self.target)], x[len(self.target) :]

    def objective(self, x: Vector) -> float:
        y, u = self._split(x)
        return float(np.sum((y - self.target) ** 2 + _CONTROL_COST * u**2) / 2)

    def gradient(self, x: Vector) -> Vector:
        y, u = self._split(x)
        return np.concatenate((y - self.target, _CONTROL_COST * u))

    def constraints(self, x: Vector) -> Vector:
        y, _ = self._split(x)
        rows: Vector = self.linear @ x + self.weight * (y * y * y - self.source)
        return rows

    def jacobian(self, x: Vector) -> Matrix:
        y, _ = self._split(x)
        entries = self.linear.data.copy()
        entries[self.diagonal] += 3 * self.weight * y**2
        return _refilled(self.linear, entries)

    def hessian(self, x: Vector, multipliers: Vector) -> Matrix:
        y, u = self._split(x)
        entries = np.concatenate((1 + 6 * self.weight * y * multipliers, np.full_like(u, _CONTROL_COST)))
        return diagonal_matrix(entries, sparse=True)


@final
@attrs.frozen(eq=False)
class _DiscChain:
    target: Vector
    pattern: Matrix

    def objective(self, x: Vector) -> float:
        return float(np.cosh(x - self.target).sum())

    def gradient(self, x: Vector) -> Vector:
        return np.sinh(x - self.target)

    def constraints(self, x: Vector) -> Vector:
        return x[:-1] ** 2 + x[1:] ** 2

    def jacobian(self, x: Vector) -> Matrix:
        return _refilled(self.pattern, np.repeat(2.0 * x, 2)[1:-1])

    def hessian(self, x: Vector, multipliers: Vector) -> Matrix:
        return diagonal_matrix(np.cosh(x - self.target) + 2 * _to_ends(multipliers), sparse=True)


def _to_ends(links: Vector) -> Vector:
    """For each node of a chain, the sum over the links that meet there."""
    return np.convolve(links, [1.0, 1.0]).astype(float, copy=False)


def _refilled(pattern: Matrix, entries: Vector) -> Matrix:
    return sp.csc_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)
