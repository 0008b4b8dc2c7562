import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given

from psqp.linalg.matrices import dense
from psqp.testing import planted_problem, planted_qp, problems, quadratic_programs


def normals(planted, rows, variables):
    return np.vstack((dense(planted.problem.jacobian(planted.x))[rows], np.eye(len(planted.x))[variables]))


@given(problems())
def test_the_planted_point_satisfies_the_second_order_sufficient_conditions(planted):
    x, y, z = planted.x, planted.multipliers, planted.bound_multipliers
    assert planted.kkt_error(x, y, z) < 1e-13
    basis = scipy.linalg.null_space(normals(planted, y != 0, z != 0))
    assert (np.linalg.eigvalsh(basis.T @ dense(planted.problem.hessian(x, y)) @ basis) > 0.1).all()


@given(problems() | problems(quadratic=True))
def test_the_derivatives_match_differences(planted):
    p, x, y = planted.problem, planted.start(2.0), planted.multipliers + 1
    h = 1e-6 * np.cos(np.arange(len(x)))

    def slope(function):
        return (function(x + h) - function(x - h)) / 2

    np.testing.assert_allclose(p.gradient(x) @ h, slope(p.objective), atol=1e-11)
    np.testing.assert_allclose(p.jacobian(x) @ h, slope(p.constraints), atol=1e-11)
    bend = slope(lambda x: p.gradient(x) + p.jacobian(x).T @ y)
    np.testing.assert_allclose(p.hessian(x, y) @ h, bend, atol=1e-11)


@given(problems(convex=True))
def test_a_convex_problem_is_convex_everywhere(planted):
    lower, upper = planted.problem.constraint_bounds
    y = np.where(np.isinf(lower), 50.0, -50.0) * np.where(np.isinf(lower) | np.isinf(upper), 1, -1)
    for distance in (0.6, 5.0):
        assert np.linalg.eigvalsh(dense(planted.problem.hessian(planted.start(distance), y)))[0] > 0


@pytest.mark.parametrize("seed", range(7))
def test_each_option_gives_what_it_names(seed):
    planted = planted_problem(seed, 14, convex=False, degenerate=True, sparse=True)
    p, x, y, z = planted.problem, planted.x, planted.multipliers, planted.bound_multipliers
    assert sp.issparse(p.jacobian(x)) and sp.issparse(p.hessian(x, y))
    assert np.linalg.eigvalsh(dense(p.hessian(x, y)))[0] < 0
    rows, variables = np.equal(p.constraints(x), p.constraint_bounds), np.equal(x, p.bounds)
    active = normals(planted, rows.any(axis=0), variables.any(axis=0))
    assert np.linalg.matrix_rank(active) < len(active)
    assert (y[rows.sum(axis=0) == 1] == 0).any() and (z[variables.sum(axis=0) == 1] == 0).any()


@given(quadratic_programs())
def test_the_planted_step_solves_the_program(planted):
    qp = planted.qp
    values = np.concatenate((planted.xi, qp.jacobian @ planted.xi))
    pushed = values + np.concatenate((planted.z, planted.y))
    np.testing.assert_allclose(np.clip(pushed, qp.lower, qp.upper), values, atol=1e-12)
    stationarity = qp.gradient + qp.hessian @ planted.xi + qp.jacobian.T @ planted.y + planted.z
    np.testing.assert_allclose(stationarity, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: planted_problem(n=0), "n"),
        (lambda: planted_qp(n=3, m=4), "m"),
        (lambda: problems(max_variables=0), "max_variables"),
    ],
)
def test_a_bad_size_is_named(call, argument):
    with pytest.raises(ValueError, match=f"^{argument} must"):
        call()


def test_only_the_strategies_need_hypothesis():
    script = """
import sys
sys.modules["hypothesis"] = None
import psqp, psqp.testing
print(psqp.testing.check_perturbation(psqp.Newton()).rate)
psqp.testing.problems()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "quadratic\n"
    assert 'pip install ".[testing]"' in run.stderr
