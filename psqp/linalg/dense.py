"""Dense KKT matrices, factorized by LAPACK's Bunch–Kaufman routine."""

from __future__ import annotations

from typing import final

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from psqp.linalg.matrices import Matrix, Vector, dense, largest
from psqp.linalg.memory import require_dense

_FLOOR = 1e-13
_LOWER = 1  # the triangle that LAPACK reads
_BLOCK = 64  # workspace columns; with LAPACK's minimum, large orders run four times slower


@final
class DenseFactors:
    """`[[H, J.T], [J, 0]]` plus a diagonal. Pivoting makes its solutions accurate as they are."""

    def __init__(self, n: int, m: int) -> None:
        require_dense(n + m, n + m, "the KKT matrix", "Give the Jacobian and the Hessian as sparse matrices.")
        self._n, self.count = n, 0
        self._matrix = np.zeros((n + m, n + m), order="F")
        self._diagonal = self._matrix.reshape(-1, order="F")[:: n + m + 1]

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        n = self._n
        self._matrix[:n, :n] = dense(hessian)
        self._matrix[n:, :n] = rows = dense(jacobian)
        self._own_diagonal = self._diagonal[:n] + _FLOOR
        self._curvature = max(1.0, largest(self._own_diagonal))
        self._rounding = -1e-30 - _FLOOR * rows * rows

    def factorize(self, diagonal: Vector) -> int:
        n = self._n
        primal = diagonal[:n]
        self._diagonal[:n] = self._own_diagonal + primal
        # A dependent row's pivot is pure rounding. A floor just above it keeps the sign right.
        self._diagonal[n:] = diagonal[n:] + self._rounding.dot(np.reciprocal(self._curvature + primal))
        self._factors, self._pivots, singular = dsytrf(self._matrix, _LOWER, _BLOCK * len(diagonal))
        self.count += 1
        if singular:
            return -1
        # A 2×2 pivot, which LAPACK marks with two negative indices, has one eigenvalue of either sign.
        negative = np.count_nonzero(np.signbit(np.minimum(self._factors.diagonal(), self._pivots)))
        return int(negative - np.count_nonzero(self._pivots < 0) // 2)

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = dsytrs(self._factors, self._pivots, rhs, _LOWER)[0]
        return solution

    solve_roughly = solve_columns = solve
