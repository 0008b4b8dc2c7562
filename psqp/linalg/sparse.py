"""Sparse KKT matrices, factorized by qdldl, with SuperLU as the pivoting fallback."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np
import qdldl
import scipy.sparse as sp

from psqp.linalg.matrices import Matrix, Vector
from psqp.linalg.pattern import Pattern
from psqp.linalg.refinement import refined
from psqp._tune import T

_FLOOR = 1e-14  # part of the matrix that is solved for: it keeps dependent rows finite
_USABLE = T("usable", 1e-4)  # a relative residual above this calls for pivoting


@final
class SparseFactors:
    """`[[H, J.T], [J, 0]]` plus a diagonal, on an ordering that is computed once.

    qdldl does not pivot, so it factorizes a regularized matrix, and refinement removes the
    difference. Where that fails, SuperLU solves the system; the inertia is still qdldl's.
    """

    def __init__(self, n: int, m: int) -> None:
        self._pattern = Pattern(n, m)
        self._signs = np.concatenate((np.ones(n), -np.ones(m)))
        self._regularization = np.where(self._signs > 0, T("regp", 1e-11), -T("regd", 1e-11))
        self._ordered: Matrix = None
        self._pivoted: Callable[[Vector], Vector] | None = None
        self.pivoted_factorizations = 0

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        entries = self._pattern.entries(hessian, jacobian)
        upper, diagonal = self._pattern.upper, self._pattern.diagonal
        if upper is not self._ordered:  # qdldl would accept a changed pattern, and return nonsense
            upper.data[diagonal] = self._signs
            self._solver: Any = qdldl.Solver(upper, upper=True)
            self._ordered = upper
        upper.data[:] = entries
        self._own_diagonal = entries[diagonal] + _FLOOR * self._signs

    def factorize(self, diagonal: Vector) -> int:
        upper, places = self._pattern.upper, self._pattern.diagonal
        self._diagonal = self._own_diagonal + diagonal
        self._weights = np.maximum(np.abs(self._diagonal), 1.0) ** -0.5
        upper.data[places] = self._diagonal + self._regularization
        self._solver.update(upper, upper=True)
        upper.data[places] = 0.0  # products take the diagonal apart from the two triangles
        self._pivoted = None
        pivots = self._solver.factors()[1]  # `update` is silent about a zero pivot
        negative = np.count_nonzero(pivots < 0)
        return int(negative) if negative + np.count_nonzero(pivots > 0) == len(pivots) else -1

    def solve(self, rhs: Vector) -> Vector:
        if self._pivoted is not None:
            return refined(self._product, self._pivoted, rhs, self._weights)[0]
        solution, error = refined(self._product, self._solver.solve, rhs, self._weights)
        if error <= _USABLE:
            return solution
        self._pivoted = self._pivot()
        return self.solve(rhs)

    def solve_columns(self, columns: Vector) -> Vector:
        return np.array([self.solve(column) for column in columns.T]).T

    def _product(self, vector: Vector) -> Vector:
        product: Vector = self._pattern.upper @ vector
        product += self._pattern.lower @ vector
        product += self._diagonal * vector
        return product

    def _pivot(self) -> Callable[[Vector], Vector]:
        from scipy.sparse.linalg import splu

        self.pivoted_factorizations += 1
        weights = self._weights
        whole = self._pattern.upper + self._pattern.lower + sp.diags(self._diagonal)
        try:
            factors = splu(sp.csc_matrix(sp.diags(weights) @ whole @ sp.diags(weights)))
        except RuntimeError:  # exactly singular: the regularized factors are the best there is
            return self._solver.solve  # type: ignore[no-any-return]
        return lambda rhs: weights * factors.solve(weights * rhs)
