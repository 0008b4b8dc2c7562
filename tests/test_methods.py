"""Each named method solves planted problems, and shows the behaviour that it is known for."""

import attrs
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings

import psqp
from psqp.benchmark import load
from psqp.benchmark.paper import published, shifted
from psqp.methods import PRESETS
from psqp.testing import planted_problem, problems
from tests.core.support import UNSCALED, Cubic, assert_order, assert_solves, local_errors


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=10)
@given(convex=problems(convex=True), nonconvex=problems(convex=False))
def test_each_preset_converges_from_far_away(preset, convex, nonconvex):
    assert_solves(convex, PRESETS[preset](), 20.0)
    assert_solves(nonconvex, PRESETS[preset](), 20.0, unique=False)


def test_the_default_is_tsqp_and_without_a_hessian_quasi_newton():
    planted = planted_problem(0)
    without = attrs.evolve(planted.problem, hessian=None)
    for problem, method in (planted.problem, psqp.tsqp()), (without, psqp.quasi_newton_sqp()):
        default, named = (psqp.solve(problem, planted.start(), method=choice) for choice in (None, method))
        assert [i.fun for i in default.history] == [i.fun for i in named.history]


@given(problems(convex=True, quadratic=True, linear_rows=True))
def test_sqp_solves_a_convex_qp_in_one_major_iteration(planted):
    assert assert_solves(planted, psqp.sqp(), 3.0).major_iterations <= 1


@pytest.mark.parametrize("penalty", [0.0, 2.0])
@pytest.mark.parametrize("name", ["hs42", "hs77", "hs79"])
def test_the_first_step_of_lcl_solves_4_49(name, penalty):
    example = load(name)
    p, x0 = example.problem, example.solution + 0.03
    y0 = 0.5 * psqp.solve(p, example.solution).multipliers

    def h(x):
        return p.constraints(x) - p.constraint_bounds[0]

    def gradient(x):
        return p.gradient(x) + p.jacobian(x).T @ (y0 + penalty * h(x))

    jacobian = p.jacobian(x0)
    feasible, basis = x0 - np.linalg.pinv(jacobian) @ h(x0), scipy.linalg.null_space(jacobian)
    root = scipy.optimize.root(lambda w: basis.T @ gradient(feasible + basis @ w), np.zeros(basis.shape[1]))
    x = feasible + basis @ root.x
    eta = np.linalg.lstsq(jacobian.T, -gradient(x))[0]

    method = attrs.evolve(psqp.lcl(penalty), scaling=UNSCALED)
    first = psqp.solve(p, x0, multipliers=y0, method=method, max_iterations=1).history[1]
    np.testing.assert_allclose(first.x, x, atol=1e-7)
    np.testing.assert_allclose(first.multipliers, y0 + eta, atol=1e-7)


@given(problems(convex=True, linear_rows=True))
def test_lcl_solves_a_linearly_constrained_problem_in_one_major_iteration(planted):
    assert assert_solves(planted, psqp.lcl(), 3.0).major_iterations <= 1


@given(problems(convex=True, quadratic=True))
def test_sqcqp_solves_a_convex_qcqp_in_one_major_iteration(planted):
    assert assert_solves(planted, psqp.sqcqp(), 3.0).major_iterations <= 1


def test_plain_sqp_needs_more_than_one_on_both():
    for planted in planted_problem(0, linear_rows=True), planted_problem(0, quadratic=True):
        assert assert_solves(planted, psqp.sqp(), 3.0).major_iterations > 2


def test_stabilized_sqp_is_superlinear_where_sqp_only_halves_the_error():
    problem = load("critical-multiplier").problem

    def errors(method):
        result = psqp.solve(
            problem, [0.01, 1.0], multipliers=[1.0], method=attrs.evolve(method, scaling=UNSCALED)
        )
        assert result.success
        return np.array([abs(i.x[0]) for i in result.history])

    plain, stabilized = errors(psqp.sqp()), errors(psqp.stabilized_sqp())
    np.testing.assert_allclose(plain[1:7] / plain[:6], 0.5, rtol=0.01)
    assert stabilized[-1] < 1e-8 and len(stabilized) <= 5
    assert_order(stabilized, 2, 10)


@pytest.mark.parametrize("n", [8, 24])
@pytest.mark.parametrize(
    "perturbation",
    [psqp.QuasiNewton(), psqp.QuasiNewton(psqp.SR1()), Cubic() + psqp.QuasiNewton(psqp.LimitedMemoryBFGS())],
    ids=repr,
)
def test_quasi_newton_never_calls_the_hessian(perturbation, n):
    planted = planted_problem(0, n, convex=False)
    problem = attrs.evolve(planted.problem, hessian=lambda x, y: pytest.fail("The Hessian was called."))
    method = attrs.evolve(psqp.quasi_newton_sqp(), perturbation=perturbation)
    assert_solves(attrs.evolve(planted, problem=problem), method, 3.0, unique=False)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "order"),
    [
        pytest.param(psqp.sqp(), 2, id="sqp"),
        pytest.param(psqp.tsqp(), 1.5, id="tsqp"),
        pytest.param(psqp.lcl(), 2, id="lcl"),
        pytest.param(psqp.lcl(2.0), 2, id="lcl with a penalty"),
        pytest.param(psqp.truncated_lcl(), 2, id="truncated_lcl"),
        pytest.param(psqp.stabilized_sqp(), 2, id="stabilized_sqp"),
        pytest.param(psqp.sqcqp(), 2, id="sqcqp"),
    ],
)
def test_the_safeguards_leave_the_local_rate_alone(method, order, seed):
    errors, result = local_errors(planted_problem(seed, 14, convex=False), method, 0.05)
    assert_order(errors, order, 10)
    assert result.safeguarded_steps == 0


@pytest.mark.parametrize("bounded", [False, True])
def test_truncated_lcl_needs_at_most_half_the_minor_iterations_on_the_papers_problems(bounded):
    examples = [load(name) for name in published()]
    assert len(examples) == 20
    if bounded:
        examples = [attrs.evolve(example, problem=shifted(example, 1, 0)[0]) for example in examples]
    exact, truncated = (
        [psqp.solve(example.problem, example.x0, method=method) for example in examples]
        for method in (psqp.lcl(), psqp.truncated_lcl())
    )
    assert all(result.success for result in exact + truncated)
    assert sum(r.minor_iterations for r in truncated) <= sum(r.minor_iterations for r in exact) / 2


def test_solve_takes_a_presets_name():
    example = load("hs71")
    named, given = (psqp.solve(example.problem, example.x0, method=m) for m in ("lcl", psqp.lcl()))
    assert [i.fun for i in named.history] == [i.fun for i in given.history]
    with pytest.raises(ValueError, match=r"method must be .* tsqp, .* got 'newton'"):
        psqp.solve(example.problem, example.x0, method="newton")
