"""JAX and CasADi state one model, whose derivatives are also written out by hand."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from psqp import from_casadi, from_jax, solve, with_parameters
from psqp.linalg.matrices import dense

ca = pytest.importorskip("casadi")
jax = pytest.importorskip("jax")

TOOLS = ["jax", "SX", "MX"]
LIMITS = {"constraint_bounds": ([0, -np.inf], [0, 1]), "bounds": (-5, 5)}


def objective(x, p):
    return p[0] * x[0] ** 2 * x[1] + x[2] ** 3


def constraints(x, p):
    return [x[0] * x[1] - p[1], p[1] * x[2] ** 2]


def by_hand(x, y, p):
    mixed = 2 * p[0] * x[0] + y[0]
    return [
        objective(x, p),
        [2 * p[0] * x[0] * x[1], p[0] * x[0] ** 2, 3 * x[2] ** 2],
        constraints(x, p),
        [[x[1], x[0], 0], [0, 0, 2 * p[1] * x[2]]],
        [[2 * p[0] * x[1], mixed, 0], [mixed, 0, 0], [0, 0, 6 * x[2] + 2 * y[1] * p[1]]],
    ]


def assert_exact(problem, x, y, p):
    values = [problem.objective(x), problem.gradient(x), problem.constraints(x)]
    values += [dense(problem.jacobian(x)), dense(problem.hessian(x, y))]
    for value, expected in zip(values, by_hand(x, y, p), strict=True):
        np.testing.assert_allclose(value, expected, rtol=0, atol=1e-13)


@cache
def model(tool):
    if tool == "jax":
        return from_jax(objective, constraints, parameters=[1, 2], **LIMITS)
    x, p = getattr(ca, tool).sym("x", 3), getattr(ca, tool).sym("p", 2)
    nlp = {"x": x, "p": p, "f": objective(x, p), "g": ca.vertcat(*constraints(x, p))}
    return from_casadi(nlp, parameters=[1, 2], **LIMITS)


@pytest.mark.parametrize("tool", TOOLS)
@given(arrays(float, 7, elements=st.floats(-2, 2)))
def test_derivatives_are_exact_at_any_parameters(tool, numbers):
    x, y, p = np.split(numbers, [3, 5])
    assert_exact(with_parameters(model(tool), p), x, y, p)
    assert_exact(model(tool), x, y, [1, 2])


@pytest.mark.parametrize("tool", TOOLS)
def test_threads_share_a_problem(tool):
    def check(seed):
        for numbers in np.random.default_rng(seed).uniform(-2, 2, (40, 7)):
            x, y, p = np.split(numbers, [3, 5])
            assert_exact(with_parameters(problem, p), x, y, p)

    problem, interval = model(tool), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(check, range(4)))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("tool", TOOLS)
def test_a_problem_survives_pickling(tool):
    copy = pickle.loads(pickle.dumps(model(tool)))
    assert_exact(with_parameters(copy, [0.3, 0.7]), np.array([0.1, 0.2, 0.3]), np.ones(2), [0.3, 0.7])


@pytest.mark.parametrize("tool", TOOLS)
def test_new_parameters_keep_other_changes_and_are_copied(tool):
    p = np.array([3.0, 4.0])
    problem = with_parameters(attrs.evolve(model(tool), hessian=None), p)
    p[:] = 0
    assert problem.hessian is None
    assert problem.objective(np.ones(3)) == 4


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ([1, 2, 3], ValueError, r"shape \(2,\)"),
        ([1, np.nan], ValueError, "finite"),
        ("a", TypeError, "numbers"),
    ],
)
def test_bad_parameters_are_named(parameters, error, message):
    with pytest.raises(error, match=f"parameters.*{message}"):
        with_parameters(model("SX"), parameters)


def test_a_problem_without_parameters_cannot_change_them():
    with pytest.raises(ValueError, match="has none"):
        with_parameters(from_jax(lambda x: x @ x), 1.0)


def test_jax_keeps_its_settings_and_the_precision_of_numpy_data():
    data, before = np.array([1 + 1e-12]), jax.config.jax_enable_x64
    problem = from_jax(lambda x: jax.numpy.sum(jax.numpy.asarray(data) * x))
    assert problem.gradient([1])[0] == data[0]
    assert problem.hessian(np.ones(1), np.zeros(0)) == 0
    assert jax.config.jax_enable_x64 == before


def test_jax_traces_once_for_all_parameters():
    traces = []
    problem = from_jax(lambda x, p: traces.append(p) or p * x @ x, parameters=1)
    assert [with_parameters(problem, p).gradient(np.ones(1))[0] for p in (1, 2.5, 3)] == [2, 5, 6]
    assert len(traces) == 1


def test_jax_stacks_scalars_and_vectors():
    problem = from_jax(lambda x: x[0], lambda x: (x @ x, 2 * x), constraint_bounds=(0, 1))
    np.testing.assert_array_equal(problem.jacobian(np.array([1.0, 3.0])), [[2, 6], [2, 0], [0, 2]])


def test_jax_refuses_a_vector_objective():
    with pytest.raises(ValueError, match=r"objective.*scalar.*\(2,\)"):
        from_jax(lambda x: x).gradient(np.ones(2))


def test_casadi_matrices_are_sparse_and_belong_to_the_caller():
    first = model("SX").jacobian(np.ones(3))
    model("SX").jacobian(np.zeros(3)).eliminate_zeros()
    assert sp.issparse(first)
    assert first.data.tolist() == [1, 1, 4]
    assert_exact(model("SX"), np.ones(3), np.ones(2), [1, 2])


def test_casadi_reads_matrices_by_column_and_fills_structural_zeros():
    x, p, g = ca.SX.sym("x", 2, 2), ca.SX.sym("p", 2, 2), ca.SX(3, 1)
    g[1] = x[0, 1] * p[0, 1]
    nlp = {"x": x, "p": p, "g": g}
    problem = from_casadi(nlp, parameters=[[1, 2], [3, 4]], constraint_bounds=(0, 0), hessian=False)
    assert problem.constraints(np.array([1.0, 10, 100, 1000])).tolist() == [0, 200, 0]
    assert problem.gradient(np.ones(4)).tolist() == [0, 0, 0, 0]
    assert problem.hessian is None


def test_casadi_errors_propagate_and_leave_the_problem_usable():
    x = ca.MX.sym("x")
    problem = from_casadi({"x": x, "f": x.attachAssert(x > 0, "not positive") ** 2})
    with pytest.raises(RuntimeError, match="not positive"):
        problem.objective(-np.ones(1))
    assert problem.hessian(np.ones(1), np.zeros(0)).toarray() == 2
    with pytest.raises(ValueError, match="x must have 1 entries, but has 2"):
        problem.objective(np.ones(2))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda x: {"h": x}, ValueError, "may have"),
        (lambda x: {"x": 2 * x}, ValueError, "purely symbolic"),
        (lambda x: {"x": np.ones(2)}, TypeError, "SX or MX"),
        (lambda x: {"f": x}, ValueError, "scalar"),
        (lambda x: {"f": ca.MX.sym("f")}, TypeError, "one SX expression"),
        (lambda x: {"f": ca.SX.sym("stray")}, ValueError, "stray"),
        (lambda x: {"p": ca.SX.sym("p")}, ValueError, "parameters must give"),
        (lambda x: {"g": x}, ValueError, "constraint_bounds"),
    ],
)
def test_a_bad_nlp_is_explained(change, error, message):
    x = ca.SX.sym("x", 2)
    with pytest.raises(error, match=message):
        from_casadi({"x": x, "f": x[0]} | change(x))


def test_casadi_solutions_and_signs_agree_with_ipopt():
    x = ca.MX.sym("x", 4)
    g = ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))
    nlp = {"x": x, "f": x[0] * x[3] * ca.sum1(x[:3]) + x[2], "g": g}
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    expected = ipopt(x0=[1, 5, 5, 1], lbx=1, ubx=5, lbg=[25, 40], ubg=[np.inf, 40])
    result = solve(from_casadi(nlp, bounds=(1, 5), constraint_bounds=([25, 40], [None, 40])), [1, 5, 5, 1])
    for found, key in ((result.x, "x"), (result.multipliers, "lam_g"), (result.bound_multipliers, "lam_x")):
        np.testing.assert_allclose(found, expected[key].full().ravel(), atol=1e-6)
