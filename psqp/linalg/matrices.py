"""The kinds of matrix that the solver holds, and the few operations that it needs on all of them."""

from __future__ import annotations

import copy
import math
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import dasum

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or a `scipy.sparse.csc_array`. A Hessian may also be a `LowRankSum`."""

EPSILON = float(np.finfo(float).eps)


@attrs.frozen(eq=False)
class LowRankSum:
    """The symmetric matrix `base + columns @ diag(weights) @ columns.T`, which is never formed."""

    base: Matrix
    columns: Vector
    weights: Vector

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.columns)

    def __matmul__(self, other: Vector) -> Vector:
        product: Vector = self.base @ other + self.columns @ (self.weights * (other.T @ self.columns)).T
        return product

    dot = __matmul__

    def toarray(self) -> Vector:
        return dense(self.base) + (self.columns * self.weights) @ self.columns.T


def dense(matrix: Matrix) -> Vector:
    """Any matrix as a NumPy array."""
    array: Vector = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return array


def stored(matrix: Matrix) -> Vector:
    """The entries that a dense or sparse matrix stores, as a view."""
    entries: Vector = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return entries


def diagonal_matrix(entries: Vector, *, sparse: bool) -> Matrix:
    if not sparse:
        return np.diag(entries)
    n = len(entries)
    return sp.csc_array((entries, np.arange(n), np.arange(n + 1)), shape=(n, n))


def add(a: Matrix, b: Matrix) -> Matrix:
    """The sum of two matrices: dense if either is, and with low-rank terms kept apart."""
    if isinstance(a, LowRankSum):
        if isinstance(b, LowRankSum):
            columns, weights = np.hstack((a.columns, b.columns)), np.concatenate((a.weights, b.weights))
            return LowRankSum(add(a.base, b.base), columns, weights)
        return LowRankSum(add(a.base, b), a.columns, a.weights)
    if isinstance(b, LowRankSum):
        return add(b, a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return dense(a) + dense(b)
    return sp.csc_array(a + b)


def gram(rows: Matrix, weight: float) -> Matrix:
    """`weight * rows.T @ rows`. A sparse row so long that it would fill the product stays low-rank."""
    if isinstance(rows, np.ndarray):
        return weight * (rows.T @ rows)
    rows = sp.csr_array(rows)
    long = np.diff(rows.indptr) ** 2 > 100 * rows.shape[1]
    short = rows[~long]
    product = sp.csc_array(weight * (short.T @ short))
    if not long.any():
        return product
    return LowRankSum(product, rows[long].toarray().T, np.full(long.sum(), weight))


def rescaled(matrix: Matrix, rows: Vector, columns: Vector) -> Matrix:
    """`diag(rows) @ matrix @ diag(columns)`, with a sparse matrix's pattern unchanged."""
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    factors = rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    scaled = copy.copy(matrix)  # shares the pattern, and spares SciPy's checks of it
    scaled.data = matrix.data * factors
    return scaled


def row_maxima(matrix: Matrix) -> Vector:
    """The largest magnitude in each row."""
    if isinstance(matrix, np.ndarray):
        maxima: Vector = np.maximum.reduce(np.abs(matrix), axis=1)
        return maxima
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, matrix.indices, np.abs(matrix.data))
    return maxima


def largest(vector: Vector) -> float:
    """The maximum norm: zero if there is no entry, and NaN if any entry is."""
    if not len(vector):
        return 0.0
    magnitudes = np.abs(vector)
    greatest: float = magnitudes.item(magnitudes.argmax())  # three times as fast as max() on short vectors
    return greatest


def norm(vector: Vector) -> float:
    """The Euclidean norm, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def total(vector: Vector) -> float:
    """The sum of the magnitudes, ‖·‖₁."""
    return float(dasum(vector)) if len(vector) else 0.0


def clip(vector: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """`numpy.clip` without its overhead."""
    raised = np.maximum(vector, lower)
    return np.minimum(raised, upper, out=raised)
