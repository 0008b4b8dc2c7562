"""KKT systems behind one interface: the choice of factors, inertia correction and low-rank terms."""

from __future__ import annotations

from typing import final

import numpy as np

from psqp.linalg.dense import DenseFactors
from psqp.linalg.matrices import LowRankSum, Matrix, Vector, largest, stored
from psqp.linalg.sparse import SparseFactors

PINNED = 1e30
"""A diagonal entry this large holds its unknown at zero, and leaves the pattern as it is."""

_ALWAYS_DENSE = 150  # up to this order LAPACK is quicker than the overhead of sparse factors
_DENSE_FILL = 0.1  # and beyond it when this share of the entries is nonzero
_FIRST_SHIFT, _LEAST_SHIFT, _GREATEST_SHIFT = 1e-2, 1e-11, 1e20


@final
class KKTSystem:
    """Solves systems with the matrix

        [ H + diag(primal) + δI        Jᵀ       ]
        [          J             −diag(dual)    ]

    Call `load` for each H and J, `factorize` or `convexify` for each diagonal, and `solve` for each
    right-hand side. One instance serves a whole run, so that the pattern and ordering are reused.
    """

    def __init__(self, n: int, m: int) -> None:
        self.n, self.m = n, m
        self.jacobian: Matrix = None
        self._hessian: Matrix = None
        self._factors: DenseFactors | SparseFactors | None = None
        self._low_rank: LowRankSum | None = None
        self._last_shift = 0.0

    @property
    def factorizations(self) -> int:
        """How many matrices have been factorized, rejected ones included."""
        return self._factors.count if self._factors else 0

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        if hessian is self._hessian and jacobian is self.jacobian:
            return
        self._hessian, self.jacobian = hessian, jacobian
        self._low_rank = hessian if isinstance(hessian, LowRankSum) and len(hessian.weights) else None
        base = hessian.base if isinstance(hessian, LowRankSum) else hessian
        if self._factors is None:
            self._factors = self._choose(base, jacobian)
        self._factors.load(base, jacobian)

    def factorize(self, primal: Vector, dual: Vector, shift: float = 0.0) -> bool:
        """Factorize with δ = `shift`. True if the inertia is that of a minimum: m negative eigenvalues."""
        diagonal = np.concatenate((primal + shift if shift else primal, -dual))
        negative = self._negative_eigenvalues(diagonal)
        for extra in (1e-9, 1e-6):
            if negative >= self.m:
                break
            # Too few can only come from rounding in dependent rows, or from an exact zero pivot.
            diagonal[: self.n] += extra
            diagonal[self.n :] -= extra
            negative = self._negative_eigenvalues(diagonal)
        return negative == self.m

    def convexify(self, primal: Vector, dual: Vector, shift: float = 0.0) -> float:
        """Factorize with a δ ≥ `shift` that gives the right inertia, and return it; NaN if none does.

        H itself may stay indefinite. Making all of it positive definite would lose the quadratic rate.
        """
        if self.factorize(primal, dual, shift):
            return shift
        growth = 2.0 if self._last_shift or shift else 10.0
        start = max(self._last_shift / 3.0, _LEAST_SHIFT) if self._last_shift else _FIRST_SHIFT
        if self._low_rank is None:  # a δ remembered from a much larger H would all but stop the step
            start = min(start, max(self._largest_entry(), _FIRST_SHIFT))
        shift = max(start, growth * shift)
        while not self.factorize(primal, dual, shift):
            shift *= growth
            growth = min(1.5 * growth, 100.0)
            if shift > _GREATEST_SHIFT:
                return np.nan
        self._last_shift = shift
        return shift

    def solve(self, rhs: Vector, *, rough: bool = False) -> Vector:
        """The solution for a right-hand side of length n + m, by the last factorization.

        A `rough` one is not refined, which halves the cost of a sparse solve.
        """
        assert self._factors is not None
        solution = self._factors.solve_roughly(rhs) if rough else self._factors.solve(rhs)
        if self._low_rank is not None:
            solution -= self._images @ (self._inverse @ (solution[: self.n] @ self._low_rank.columns))
        return solution

    def _negative_eigenvalues(self, diagonal: Vector) -> int:
        """Factorize, and count the negative eigenvalues; −1 if the matrix is singular."""
        assert self._factors is not None
        negative = self._factors.factorize(diagonal)
        if self._low_rank is None or negative < 0:
            return negative
        # Woodbury's identity gives the solutions, and Haynsworth's the inertia.
        columns, weights = self._low_rank.columns, self._low_rank.weights
        self._images = self._factors.solve_columns(np.vstack((columns, np.zeros((self.m, len(weights))))))
        capacitance = np.diag(1 / weights) + columns.T @ self._images[: self.n]
        if not np.isfinite(capacitance).all():
            return -1
        balance = np.sqrt(np.abs(weights))
        values, vectors = np.linalg.eigh(balance[:, None] * (capacitance + capacitance.T) / 2 * balance)
        if not values.all():
            return -1
        vectors *= balance[:, None]
        self._inverse = (vectors / values) @ vectors.T
        return negative + int(np.count_nonzero(values > 0) - np.count_nonzero(weights > 0))

    def _largest_entry(self) -> float:
        hessian = self._hessian.base if isinstance(self._hessian, LowRankSum) else self._hessian
        return largest(stored(hessian).ravel("K"))

    def _choose(self, hessian: Matrix, jacobian: Matrix) -> DenseFactors | SparseFactors:
        n, m = self.n, self.m
        if n + m <= _ALWAYS_DENSE:
            return DenseFactors(n, m)
        entries = np.count_nonzero(stored(hessian)) + 2 * np.count_nonzero(stored(jacobian))
        given_dense = isinstance(hessian, np.ndarray) or hessian.nnz > n * n / 2
        if given_dense and (entries > _DENSE_FILL * (n + m) ** 2 or (n > m and n + m > 1000)):
            return DenseFactors(n, m)
        return SparseFactors(n, m)
