import tracemalloc

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import psqp
from psqp.testing import planted_problem
from tests.core.support import SoftEqualities


@pytest.mark.parametrize("n", [9, 160])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000), convex=st.booleans())
def test_dense_and_sparse_derivatives_give_the_same_iterates(n, seed, convex):
    method = attrs.evolve(psqp.sqp(), inner=psqp.InteriorPoint())
    dense, sparse = (
        psqp.solve(planted.problem, planted.start(1.0 if convex else 0.1), method=method)
        for planted in (planted_problem(seed, n, convex=convex, sparse=sparse) for sparse in (False, True))
    )
    assert dense.success and sparse.success
    for a, b in zip(dense.history, sparse.history, strict=False):
        np.testing.assert_allclose(a.x, b.x, atol=1e-6)
    np.testing.assert_allclose(dense.multipliers, sparse.multipliers, atol=1e-6)


METHODS = {
    "tsqp": psqp.tsqp(),
    "quasi-Newton": psqp.quasi_newton_sqp(),
    "truncated LCL": psqp.truncated_lcl(1.0),
    "stabilized": psqp.stabilized_sqp(),
    "sqcqp": psqp.sqcqp(),
    "augmented": attrs.evolve(psqp.tsqp(), perturbation=psqp.AugmentedHessian()),
    "stated": attrs.evolve(psqp.tsqp(), perturbation=SoftEqualities()),
    "interior point": attrs.evolve(psqp.tsqp(), inner=psqp.InteriorPoint()),
}


def peak_bytes(problem, x0, method):
    tracemalloc.start()
    try:
        assert psqp.solve(problem, x0, method=method, max_iterations=3).major_iterations > 0
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", METHODS)
def test_a_sparse_problem_never_makes_a_dense_square_array(method):
    n = 5000
    planted = planted_problem(0, n, 20 if method == "sqcqp" else None, sparse=True)  # a Hessian for each row
    assert peak_bytes(planted.problem, planted.start(), METHODS[method]) < n * n  # even of single bytes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [sp.csr_array, np.array])
def test_nor_does_a_row_that_holds_every_variable(method, kind):
    n = 3000
    planted = planted_problem(0, n, 0, sparse=True)

    def d(x):
        return x - planted.x

    problem = attrs.evolve(
        planted.problem,
        constraints=lambda x: [d(x).sum() + d(x) @ d(x) / 20],
        jacobian=lambda x: kind([1 + d(x) / 10]),
        hessian=lambda x, y: planted.problem.hessian(x, np.zeros(0)) + y[0] / 10 * sp.eye_array(n),
        constraint_bounds=(0, 0),
    )
    assert peak_bytes(problem, planted.start(0.1), METHODS[method]) < n * n


@pytest.mark.parametrize("method", METHODS)
def test_nor_does_a_problem_without_rows(method):
    n = 3000
    planted = planted_problem(0, n, 0, sparse=True)
    problem = attrs.evolve(planted.problem, constraints=None, jacobian=None, constraint_bounds=None)
    assert peak_bytes(problem, planted.start(), METHODS[method]) < n * n
