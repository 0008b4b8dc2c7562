"""Random problems that are built round a chosen KKT point."""

from __future__ import annotations

import math
import numbers
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from psqp.core.qp import QuadraticProgram
from psqp.linalg.matrices import Matrix, Vector, largest
from psqp.model.problem import Problem

# The roles that rows and variables take in turn: the room below, the room above, the multiplier's sign.
_INF = math.inf
_ROW_ROLES = (0, 0, 1), (_INF, 0, 1), (1, _INF, 0), (0, _INF, -1), (2, 0, 1), (0, 0, -1), (1, 2, 0)
_VARIABLE_ROLES = (0, _INF, -1), (_INF, _INF, 0), (2, 0, 1), (1, 2, 0), (1, _INF, 0), (0, 0, 1)
_BOX = 10.0  # keeps a nonconvex quadratic bounded below


@final
@attrs.frozen(eq=False)
class PlantedProblem:
    """A problem with a known strict local minimum, which is the only one if the problem is convex.

    Attributes:
        problem: The problem, with exact derivatives and with limits as arrays.
        x: The minimum. It satisfies the second-order sufficient condition.
        multipliers: Its y, which is unique unless the problem is degenerate.
        bound_multipliers: Its z.
        recipe: The call that makes this problem again.
    """

    problem: Problem = attrs.field(repr=False)
    x: Vector = attrs.field(repr=False)
    multipliers: Vector = attrs.field(repr=False)
    bound_multipliers: Vector = attrs.field(repr=False)
    recipe: str

    def start(self, distance: float = 1.0, seed: int = 0) -> Vector:
        """A random point within the bounds, no entry of which is further than `distance` from x."""
        assert self.problem.bounds
        lower, upper = self.problem.bounds
        offset = np.random.default_rng(seed).uniform(-distance, distance, len(self.x))
        inward = np.where((self.x + offset < lower) | (self.x + offset > upper), -offset, offset)
        start: Vector = np.clip(self.x + inward, lower, upper)
        return start

    def kkt_error(self, x: Vector, multipliers: Vector, bound_multipliers: Vector) -> float:
        """The largest entry of the natural residual (1.4), from the problem's own functions."""
        p = self.problem
        assert p.gradient and p.constraints and p.jacobian and p.bounds and p.constraint_bounds
        c = p.constraints(x)
        residuals = (
            p.gradient(x) + p.jacobian(x).T @ multipliers + bound_multipliers,
            c - np.clip(c + multipliers, *p.constraint_bounds),
            x - np.clip(x + bound_multipliers, *p.bounds),
        )
        return largest(np.concatenate(residuals))


@final
@attrs.frozen(eq=False)
class PlantedQP:
    """A quadratic program with a known strict local minimum, which is the only one if it is convex.

    Attributes:
        qp: The program, as an inner solver receives it.
        xi: The minimum.
        y: Its rows' multipliers, which are unique unless the program is degenerate.
        z: Its bounds' multipliers.
        recipe: The call that makes this program again.
    """

    qp: QuadraticProgram = attrs.field(repr=False)
    xi: Vector = attrs.field(repr=False)
    y: Vector = attrs.field(repr=False)
    z: Vector = attrs.field(repr=False)
    recipe: str


def planted_problem(
    seed: int = 0,
    n: int = 10,
    m: int | None = None,
    *,
    convex: bool = True,
    degenerate: bool = False,
    sparse: bool = False,
    quadratic: bool = False,
    linear_rows: bool = False,
) -> PlantedProblem:
    """A random smooth problem with a known solution.

    Rows take turns to be equalities, one-sided and two-sided, active and inactive. Variables take
    turns to be free, bounded and fixed. Each row has a variable of its own that outweighs the others,
    so the linearized rows can be met from anywhere, unless they are quadratic.

    Args:
        seed: The same arguments give the same problem.
        n: The number of variables.
        m: The number of rows, at most n; by default n // 2.
        convex: If not, the equalities are curved and the Hessian of the Lagrangian is indefinite.
        degenerate: Make some active limits' multipliers zero, and add a copy of an active row, so that
            neither strict complementarity nor LICQ holds.
        sparse: Give the matrices, which are banded, in a sparse format. The problem is the same.
        quadratic: Make every function quadratic.
        linear_rows: Make the rows linear.
    """
    m = _checked_rows(n, m)
    rng = np.random.default_rng(seed)
    x, c = rng.uniform(-2, 2, n), rng.uniform(-2, 2, m)
    owners = np.arange(m) * n // max(m, 1)
    rows, variables = _roles(rng, _ROW_ROLES, m), np.tile([_INF, _INF, 0.0], (n, 1))
    variables[np.setdiff1d(np.arange(n), owners)] = _roles(rng, _VARIABLE_ROLES, n - m)
    if quadratic and not convex:
        variables[:, :2] = np.minimum(variables[:, :2], _BOX)

    slopes = _banded(rng, owners, n, (-2, -1, 1, 2), 0.4) + _banded(rng, owners, n, (0,), 1.0).sign() * 3.5
    bends = _banded(rng, owners, n, (0, 1), 0.0 if linear_rows else 0.3)
    if convex:  # only a one-sided row may bend, and only away from its limit
        bends = sp.diags_array(np.isinf(rows[:, 0]) * 1.0 - np.isinf(rows[:, 1])) @ abs(bends)
    if degenerate:
        for roles in (variables, rows):
            roles[np.flatnonzero((roles[:, 2] != 0) & (roles[:, 0] != roles[:, 1]))[::2], 2] = 0.0
        again = np.append(np.arange(m), np.flatnonzero(rows[:, :2].min(axis=1) == 0)[:1])
        c, rows, slopes, bends = c[again], rows[again], slopes[again], sp.csr_array(bends)[again]
    y, z = (roles[:, 2] * rng.uniform(0.5, 2, len(roles)) for roles in (rows, variables))

    mixing, root = (sp.eye_array(n) + _banded(rng, np.arange(n), n, (1,), 0.4) for _ in range(2))
    curvature = root.T @ root
    if not convex:  # positive definite only where the active constraints let x go
        normals = sp.vstack((slopes[y != 0] / 3.5, sp.eye_array(n, format="csr")[z != 0]))
        curvature = curvature - 3 * normals.T @ normals - mixing.T @ sp.diags_array(bends.T @ y) @ mixing
    matrices = [sp.csr_array(matrix) for matrix in (curvature, slopes, bends, mixing)]
    held = matrices if sparse else [matrix.toarray() for matrix in matrices]
    functions = _Functions(x, c, -(slopes.T @ y + z), quadratic, *held)
    problem = Problem(
        functions.objective,
        gradient=functions.gradient,
        constraints=functions.constraints,
        jacobian=functions.jacobian,
        hessian=functions.hessian,
        constraint_bounds=(c - rows[:, 0], c + rows[:, 1]),
        bounds=(x - variables[:, 0], x + variables[:, 1]),
    )
    options = f"{convex=}, {degenerate=}, {sparse=}, {quadratic=}, {linear_rows=}"
    return PlantedProblem(problem, x, y, z, f"planted_problem({seed}, {n}, {m}, {options})")


def planted_qp(
    seed: int = 0,
    n: int = 10,
    m: int | None = None,
    *,
    convex: bool = True,
    degenerate: bool = False,
    sparse: bool = False,
) -> PlantedQP:
    """A random quadratic program with a known solution. The arguments are those of `planted_problem`.

    As in any subproblem, ξ = 0 keeps the bounds and need not keep the rows.
    """
    kind = {"convex": convex, "degenerate": degenerate, "sparse": sparse}
    planted = planted_problem(seed, n, m, quadratic=True, linear_rows=True, **kind)
    p, x, y = planted.problem, planted.start(2.0, seed), planted.multipliers
    assert p.gradient and p.constraints and p.jacobian and p.hessian and p.bounds and p.constraint_bounds
    values = np.concatenate((x, p.constraints(x)))
    lower, upper = (np.concatenate(side) - values for side in zip(p.bounds, p.constraint_bounds, strict=True))
    qp = QuadraticProgram(p.hessian(x, y), p.gradient(x), p.jacobian(x), lower, upper)
    recipe = f"planted_qp({seed}, {n}, {m}, {convex=}, {degenerate=}, {sparse=})"
    return PlantedQP(qp, planted.x - x, y, planted.bound_multipliers, recipe)


@final
@attrs.frozen(eq=False)
class _Functions:
    """f = g·d + ½⟨Qd, d⟩ + Σ q(d) and c = c̄ + Ad + B·s(Wd), in d = x − x̄.

    q is a quartic with no terms below the cubic. s is convex, with s(0) = s′(0) = 0 and s″(0) = 1.
    """

    centre: Vector
    values: Vector
    g: Vector
    quadratic: bool
    Q: Matrix
    A: Matrix
    B: Matrix
    W: Matrix

    def objective(self, x: Vector) -> float:
        d = x - self.centre
        return float(d.dot(self.g + 0.5 * (self.Q @ d)) + self._q(d)[0].sum())

    def gradient(self, x: Vector) -> Any:
        d = x - self.centre
        return self.g + self.Q @ d + self._q(d)[1]

    def constraints(self, x: Vector) -> Any:
        d = x - self.centre
        return self.values + self.A @ d + self.B @ self._s(self.W @ d)[0]

    def jacobian(self, x: Vector) -> Matrix:
        slopes = self._s(self.W @ (x - self.centre))[1]
        return self._returned(self.A + self.B @ (self._diagonal(slopes) @ self.W))

    def hessian(self, x: Vector, y: Vector) -> Matrix:
        d = x - self.centre
        rows = self.W.T @ (self._diagonal((self.B.T @ y) * self._s(self.W @ d)[2]) @ self.W)
        return self._returned(self.Q + self._diagonal(self._q(d)[2]) + rows)

    def _q(self, d: Vector) -> tuple[Vector, Vector, Vector]:
        """q and its two derivatives. q″ ≥ −1/4 leaves a convex f convex, since Q ⪰ 0.36."""
        t = 0 * d if self.quadratic else d
        return t**3 * (t + 2) / 12, t * t * (2 * t + 3) / 6, t * (t + 1)

    def _s(self, t: Vector) -> tuple[Vector, Vector, Vector]:
        """s and its two derivatives. Unless s is quadratic, |s′| < 2.1."""
        if self.quadratic:
            return t * t / 2, t, np.ones(len(t))
        root, at_zero = np.hypot(1.0, t + 0.5), math.hypot(1.0, 0.5)
        scale, slope = at_zero**3, 0.5 / at_zero
        return scale * (root - at_zero - slope * t), scale * ((t + 0.5) / root - slope), scale / root**3

    def _diagonal(self, entries: Vector) -> Matrix:
        return np.diag(entries) if isinstance(self.W, np.ndarray) else sp.diags_array(entries, format="csr")

    def _returned(self, matrix: Matrix) -> Matrix:
        return matrix if isinstance(matrix, np.ndarray) else sp.csc_array(matrix)


def _checked_rows(n: int, m: int | None) -> int:
    if not isinstance(n, numbers.Integral) or n < 1:
        raise ValueError(f"n must be a positive integer, got {n!r}")
    if m is not None and not (isinstance(m, numbers.Integral) and 0 <= m <= n):
        raise ValueError(f"m must be an integer between 0 and n = {n}, got {m!r}")
    return n // 2 if m is None else m


def _roles(rng: np.random.Generator, roles: tuple[tuple[float, float, int], ...], count: int) -> Vector:
    return np.array(roles, dtype=float)[(rng.integers(len(roles)) + np.arange(count)) % len(roles)]


def _banded(rng: np.random.Generator, centres: Any, n: int, offsets: tuple[int, ...], size: float) -> Matrix:
    """A row for each centre, with entries of either sign between `size` / 2 and `size` at the offsets."""
    columns = np.add.outer(centres, offsets)
    rows, places = np.nonzero((columns >= 0) & (columns < n))
    values = rng.choice([-size, size], len(rows)) * rng.uniform(0.5, 1, len(rows))
    return sp.csr_array((values, (rows, columns[rows, places])), shape=(len(centres), n))
