"""Sparse KKT matrices, factorized by qdldl, with SuperLU as the pivoting fallback."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np
import qdldl
import scipy.sparse as sp

from psqp.linalg.matrices import Matrix, Vector
from psqp.linalg.pattern import Pattern
from psqp.linalg.refinement import TARGET, refined

_FLOOR = 1e-14  # part of the matrix that is solved for: it keeps dependent rows finite
_REGULARIZATION = 1e-11  # part of the matrix that is factorized only
_USABLE = 1e-4  # a relative residual above this calls for pivoting
_ALIKE = 0.1  # the factors are kept while no entry has changed by more than this share


@final
class SparseFactors:
    """`[[H, J.T], [J, 0]]` plus a diagonal, on an ordering that is computed once.

    qdldl does not pivot, so it factorizes a regularized matrix, and refinement removes the
    difference. Refinement also lets the factors serve again when H and J have hardly changed, as
    in the last steps to a solution. Where it fails, SuperLU solves the system; the inertia is
    still qdldl's.

    Attributes:
        count: The factorizations so far.
    """

    def __init__(self, n: int, m: int) -> None:
        self._n, self.count = n, 0
        self._pattern = Pattern(n, m)
        self._signs = np.concatenate((np.ones(n), -np.ones(m)))
        self._ordered: Matrix = None
        self._factorized = np.zeros(0), np.zeros(0)  # the entries and the added diagonal behind the factors
        self._negative, self._stale = -1, False
        self._pivoted: Callable[[Vector], Vector] | None = None

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        self._entries = self._pattern.entries(hessian, jacobian)
        upper, places = self._pattern.upper, self._pattern.diagonal
        upper.data[:] = self._entries
        upper.data[places] = 0.0  # products take the diagonal apart from the two triangles
        self._own_diagonal = self._entries[places] + _FLOOR * self._signs

    def factorize(self, diagonal: Vector) -> int:
        self._added, self._diagonal = diagonal.copy(), self._own_diagonal + diagonal
        self._weights = 1 / np.sqrt(np.maximum(np.abs(self._diagonal), 1.0))
        self._stale = self._factors_will_do()
        if not self._stale:
            self._update()
        return self._negative

    def solve(self, rhs: Vector) -> Vector:
        if self._pivoted is not None:
            return refined(self._product, self._pivoted, rhs, self._weights)[0]
        solution, error = refined(self._product, self._solver.solve, rhs, self._weights)
        if error <= (TARGET if self._stale else _USABLE):
            return solution
        if self._stale:
            self._update()
        else:
            self._pivoted = self._pivot()
        return self.solve(rhs)

    def solve_roughly(self, rhs: Vector) -> Vector:
        solution: Vector = self.solve(rhs) if self._stale else self._solver.solve(rhs)
        return solution

    def solve_columns(self, columns: Vector) -> Vector:
        return np.array([self.solve(column) for column in columns.T]).T

    def _factors_will_do(self) -> bool:
        entries, added = self._factorized
        return (
            self._negative == len(added) - self._n
            and self._pivoted is None
            and self._pattern.upper is self._ordered
            and np.array_equal(added, self._added)
            and bool((np.abs(self._entries - entries) <= _ALIKE * (np.abs(entries) + _ALIKE)).all())
        )

    def _update(self) -> None:
        """Factorize, and count the negative pivots: −1 if one is zero, about which qdldl is silent."""
        upper, places = self._pattern.upper, self._pattern.diagonal
        upper.data[places] = self._diagonal + _REGULARIZATION * self._signs
        if upper is self._ordered:  # `update` would accept a changed pattern too, and return nonsense
            self._solver.update(upper, upper=True)
        else:
            self._order(upper)
        upper.data[places] = 0.0
        self.count += 1
        self._factorized, self._stale, self._pivoted = (self._entries, self._added), False, None
        pivots = self._solver.factors()[1]
        negative = int(np.count_nonzero(pivots < 0))
        self._negative = negative if negative + np.count_nonzero(pivots > 0) == len(pivots) else -1

    def _order(self, upper: Matrix) -> None:
        """Compute the ordering of a new pattern, and factorize."""
        try:
            self._solver: Any = qdldl.Solver(upper, upper=True)
        except RuntimeError:  # a zero pivot; order a harmless matrix of the same pattern
            harmless = upper.copy()
            harmless.data[:] = 0.0
            harmless.data[self._pattern.diagonal] = 1.0
            self._solver = qdldl.Solver(harmless, upper=True)
            self._solver.update(upper, upper=True)
        self._ordered = upper

    def _product(self, vector: Vector) -> Vector:
        product: Vector = self._pattern.upper @ vector
        product += self._pattern.lower @ vector
        product += self._diagonal * vector
        return product

    def _pivot(self) -> Callable[[Vector], Vector]:
        from scipy.sparse.linalg import splu

        self.count += 1
        weights = self._weights
        whole = self._pattern.upper + self._pattern.lower + sp.diags(self._diagonal)
        try:
            factors = splu(sp.csc_matrix(sp.diags(weights) @ whole @ sp.diags(weights)))
        except RuntimeError:  # exactly singular: the regularized factors are the best there is
            return self._solver.solve  # type: ignore[no-any-return]
        return lambda rhs: weights * factors.solve(weights * rhs)
