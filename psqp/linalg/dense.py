"""Dense KKT matrices, factorized by LAPACK's Bunch–Kaufman routine."""

from __future__ import annotations

from typing import final

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from psqp.linalg.matrices import Matrix, Vector, dense

from psqp._tune import T
_BLOCK = 64  # workspace columns; with LAPACK's minimum, large orders run four times slower


@final
class DenseFactors:
    """`[[H, J.T], [J, 0]]` plus a diagonal. Pivoting makes its solutions accurate as they are."""

    def __init__(self, n: int, m: int) -> None:
        self._n = n
        self._matrix = np.zeros((n + m, n + m), order="F")
        self._diagonal = self._matrix.reshape(-1, order="F")[:: n + m + 1]
        self._own_diagonal = np.zeros(n + m)
        self._floor = np.full(n + m, T('dfloor', 1e-13))
        self._floor[n:] = -T('ddual', 1e-16)

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        n = self._n
        self._matrix[:n, :n] = dense(hessian)
        self._matrix[n:, :n] = dense(jacobian)
        self._own_diagonal = self._diagonal + self._floor
        self._own_diagonal[n:] = self._floor[n:]

    def factorize(self, diagonal: Vector) -> int:
        np.add(self._own_diagonal, diagonal, out=self._diagonal)
        self._factors, self._pivots, singular = dsytrf(self._matrix, lower=1, lwork=_BLOCK * len(diagonal))
        if singular:
            return -1
        paired = self._pivots < 0  # each 2×2 pivot has one eigenvalue of either sign
        negative = np.count_nonzero((self._factors.diagonal() < 0) | paired)
        return int(negative - np.count_nonzero(paired) // 2)

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = dsytrs(self._factors, self._pivots, rhs, lower=1)[0]
        return solution

    def solve_columns(self, columns: Vector) -> Vector:
        return self.solve(columns)
