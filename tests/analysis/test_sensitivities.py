import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import psqp
from psqp.analysis import sensitivities
from tests.analysis.planted import PLANTED, placed, stated, without

FIELDS = "x", "multipliers", "bound_multipliers", "fun"


def hs71(p):
    """Parameters in the objective, a row, a lower and an equality limit, and an active bound."""
    p = [float(entry) for entry in p]
    rows = [f"x1*x2*x3*x4 >= {25 * p[1]}", f"x1**2 + {p[2]}*x2**2 + x3**2 + x4**2 == {40 * p[3]}", "x1 <= 9"]
    return stated(f"x1*x4*(x1 + x2 + x3) + {p[0]}*x3", rows, 4, ([p[4], 1, 1, 1], 5))


def assert_matches_resolves(found, problem_at, p, result, direction, tolerance=1e-5):
    assert found.success, found.message
    ahead, behind = (psqp.solve(problem_at(p + h * direction), result.x, tol=1e-11) for h in (1e-4, -1e-4))
    for field in FIELDS:
        expected = (getattr(ahead, field) - getattr(behind, field)) / 2e-4
        np.testing.assert_allclose(getattr(found, field) @ direction, expected, tolerance, tolerance)


@pytest.mark.parametrize(("order", "tolerance"), [(2, 1e-5), (1, 1e-5), (0, 1e-3)])
@settings(max_examples=6)
@given(st.integers(0, 999))
def test_derivatives_match_resolves(order, tolerance, seed):
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.97, 1.03, 5)
    result = psqp.solve(hs71(p), [1, 5, 5, 1], tol=1e-11)
    found = psqp.sensitivity(lambda p: without(hs71(p), order), p, result)
    assert_matches_resolves(found, hs71, p, result, rng.uniform(-1, 1, 5), tolerance)


@pytest.mark.parametrize("tool", ["jax", "casadi"])
def test_modelling_tools_give_the_closed_form(tool):
    module, p = pytest.importorskip(tool), np.array([3.0, 4.0])
    if tool == "jax":
        problem = psqp.from_jax(
            lambda x, p: -p @ x, lambda x, p: x @ x, constraint_bounds=(None, 1), parameters=p
        )
    else:
        x, q = module.SX.sym("x", 2), module.SX.sym("p", 2)
        nlp = {"x": x, "p": q, "f": -q.T @ x, "g": x.T @ x}
        problem = psqp.from_casadi(nlp, constraint_bounds=(None, 1), parameters=p)
    result = psqp.solve(problem, [1, 1], tol=1e-12)
    found = psqp.sensitivity(lambda p: psqp.with_parameters(problem, p), p, result)
    np.testing.assert_allclose(found.x, (np.eye(2) - np.outer(p, p) / 25) / 5, atol=1e-9)
    np.testing.assert_allclose(found.multipliers, [p / 10], atol=1e-9)
    np.testing.assert_allclose(found.fun, -p / 5, atol=1e-9)


@pytest.mark.parametrize("p", [0.0, 1e-12, -3.0, 1e6])
@pytest.mark.parametrize("order", [2, 1])
def test_a_fixed_variable_follows_a_scalar_parameter(p, order):
    def problem_at(p):
        return without(stated("(x1 - x2)**2 + x2**2", ["x1 <= 1e9"], bounds=([p, None], [p, None])), order)

    found = psqp.sensitivity(problem_at, p, placed([p, p / 2], [0], [-p, 0]))
    np.testing.assert_allclose(
        [*found.x, *found.bound_multipliers, found.fun], [1, 0.5, -1, 0, p], 1e-7, 1e-8
    )


def test_a_large_problem_takes_one_factorization_for_all_parameters(monkeypatch):
    n, calls, solver = 5000, [], sensitivities.saddle_solver
    monkeypatch.setattr(sensitivities, "saddle_solver", lambda *system: calls.append(1) or solver(*system))

    def problem_at(p):
        return psqp.Problem(
            lambda x: (x - p[0, 0]) @ (x - p[0, 0]) / 2,
            gradient=lambda x: x - p[0, 0],
            hessian=lambda x, y: sp.eye_array(n),
            constraints=lambda x: [x.sum()],
            jacobian=lambda x: sp.csr_array(np.ones((1, n))),
            constraint_bounds=(n * p[0, 1], n * p[0, 1]),
        )

    found = psqp.sensitivity(problem_at, [[3, 1]], placed(np.ones(n), [2]))
    np.testing.assert_allclose(found.x, np.tile([0, 1], (n, 1, 1)), atol=1e-8)
    np.testing.assert_allclose(found.multipliers, [[[1, -1]]])
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("name", "reason", "value"),
    [
        ("tangent", "SMFCQ fails", np.nan),
        ("quartic", "SOSC fails", np.nan),
        ("weak", "c[0] (lower, weak)", 2),
    ],
)
def test_a_missing_derivative_is_explained(name, reason, value):
    objective, rows, y, _ = PLANTED[name]
    found = psqp.sensitivity(lambda p: stated(f"{objective} + {2 * p}", rows), 0, placed([0, 0], y))
    assert not found.success
    assert reason in found.message
    assert np.isnan(found.x).all()
    np.testing.assert_allclose(found.fun, value)


@pytest.mark.parametrize(
    ("limits", "reason"),
    [(lambda p: (abs(p), None), "kink"), (lambda p: (0, max(p, 0) + abs(p)), "move apart")],
)
def test_limits_that_are_not_smooth_are_explained(limits, reason):
    problem = stated("x1 + x2**2", ["x1 >= 0"])
    result = placed([0, 0], [-1])
    found = psqp.sensitivity(lambda p: attrs.evolve(problem, constraint_bounds=limits(p)), 0, result)
    assert not found.success
    assert reason in found.message


def test_a_result_for_other_parameters_is_refused():
    result = psqp.solve(hs71(np.ones(5)), [1, 5, 5, 1])
    for index in range(5):
        found = psqp.sensitivity(hs71, 1 + 0.02 * np.eye(5)[index], result)
        assert "does not meet the KKT conditions" in found.message


@pytest.mark.parametrize(
    ("problem_at", "p", "error", "message"),
    [
        (hs71(np.ones(5)), np.ones(5), TypeError, "problem_at must be a function"),
        (lambda p: None, 1, TypeError, "problem_at must return"),
        (hs71, [np.nan] * 5, ValueError, "parameters must be finite"),
    ],
)
def test_bad_arguments_are_named(problem_at, p, error, message):
    with pytest.raises(error, match=message):
        psqp.sensitivity(problem_at, p, placed(np.ones(4), np.zeros(3)))


def test_the_value_has_a_derivative_where_a_bound_is_about_to_bind():
    def problem_at(p):
        return stated(f"x1**2 + x2**2 + {3 * p}", ["x1 <= 1"], bounds=([p, None], None))

    found = psqp.sensitivity(problem_at, 0, placed([0, 0], [0]))
    assert "x[0] (lower, weak)" in found.message
    assert found.fun == pytest.approx(3)
