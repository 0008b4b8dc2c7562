import attrs
import numpy as np
import pytest
from hypothesis import given, settings

import psqp
from psqp.testing import check_perturbation, planted_problem, problems
from tests.core.support import (
    INNER_SOLVERS,
    PERTURBATIONS,
    UNSCALED,
    Cubic,
    Restated,
    SoftEqualities,
    assert_solves,
    name,
)

SUMS = [
    psqp.AugmentedHessian() + psqp.Stabilized(),
    psqp.LinearlyConstrained() + psqp.Stabilized(),
    psqp.QuasiNewton() + psqp.AugmentedHessian(),
    psqp.QuadraticallyConstrained() + psqp.AugmentedHessian(),
    Cubic() + psqp.QuasiNewton(),
    Cubic() + SoftEqualities() + psqp.Newton(),
]


@pytest.mark.parametrize("perturbation", PERTURBATIONS + SUMS, ids=repr)
def test_the_contract_holds_and_all_but_quasi_newton_are_promised_a_quadratic_rate(perturbation):
    assert check_perturbation(perturbation).rate == (
        None if "QuasiNewton" in repr(perturbation) else "quadratic"
    )


def residuals(planted, iteration):
    """The left sides of (4.25), from the problem's functions and the hooks, for an unscaled run."""
    p, perturbation, proposal = planted.problem, iteration.perturbation, iteration.proposal
    point, step, z = proposal.point, proposal.step, proposal.candidate.z
    x, xi, y = point.x, step.xi, step.y
    stationarity = p.gradient(x) + p.hessian(x, point.y) @ xi + p.jacobian(x).T @ y + z
    stationarity += perturbation.omega1(point, step) + proposal.candidate.shift * xi
    rows = p.constraints(x) + p.jacobian(x) @ xi
    rows[point.equalities] += perturbation.omega2(point, step)
    rows[point.inequalities] += perturbation.omega3(point, step)
    lower, upper = p.constraint_bounds
    slacks = np.where(y > 0, upper, np.where(y < 0, lower, np.clip(rows, lower, upper)))
    lower, upper = p.bounds
    bounded = np.where(z > 0, upper, np.where(z < 0, lower, np.clip(x + xi, lower, upper)))
    return [np.linalg.norm(residual) for residual in (stationarity, rows - slacks, x + xi - bounded)]


@pytest.mark.parametrize("inner", INNER_SOLVERS, ids=name)
@pytest.mark.parametrize("perturbation", PERTURBATIONS + SUMS[:2], ids=repr)
@settings(max_examples=4)
@given(
    planted=problems(degenerate=False, max_variables=9).filter(lambda planted: len(planted.multipliers) > 1)
)
def test_each_step_satisfies_4_25(perturbation, inner, planted):
    forcing = psqp.Forcing(1.5, 0.1)
    method = psqp.Method(perturbation, psqp.ResidualTest(forcing), inner, psqp.LineSearch(), scaling=UNSCALED)
    start, *steps = psqp.iterate(planted.problem, planted.start(0.5), method=method, max_iterations=8)
    own = [(a, b) for a, b in zip([start, *steps], steps, strict=False) if b.proposal and not b.safeguard]
    assert len(own) > len(steps) / 2
    for before, iteration in own:
        stationarity, rows, complementarity = residuals(planted, iteration)
        assert max(stationarity, rows) <= forcing(before.residual) + 1e-8
        assert max(stationarity, rows) == pytest.approx(iteration.truncation_error, abs=1e-9)
        assert complementarity < 1e-14
        if not iteration.corrected:
            moved = before.x + iteration.step_length * iteration.proposal.step.xi
            np.testing.assert_allclose(iteration.x, moved, atol=1e-14)


@pytest.mark.parametrize("perturbation", PERTURBATIONS, ids=repr)
@settings(max_examples=4)
@given(planted=problems(convex=True, degenerate=False, max_variables=7))
def test_the_fast_subproblem_gives_the_steps_of_the_general_one(perturbation, planted):
    free = np.less(*planted.problem.bounds)  # no difference can be taken along a fixed variable

    def iterates(perturbation):
        method = attrs.evolve(psqp.sqp(), perturbation=perturbation)
        start = {"x0": planted.start(0.2), "multipliers": 0.8 * planted.multipliers}
        run = psqp.iterate(planted.problem, **start, method=method, max_iterations=1)
        proposals = [i.proposal for i in run if i.proposal and not i.safeguard]
        return [np.concatenate((p.candidate.xi, p.candidate.y, p.candidate.z[free])) for p in proposals]

    np.testing.assert_allclose(iterates(perturbation), iterates(Restated(perturbation)), atol=1e-6)


def test_the_augmented_hessian_is_2_10_with_the_multipliers_of_2_11():
    example, beta = psqp.benchmark.load("hs77"), 3.0
    p, x, tilde = example.problem, example.solution + 0.05, np.array([-0.1, 0.0])
    method = psqp.Method(
        psqp.AugmentedHessian(beta), psqp.Exact(), psqp.InteriorPoint(), psqp.FullStep(), scaling=UNSCALED
    )
    _, *steps = psqp.iterate(p, x, multipliers=tilde, method=method, max_iterations=3)
    assert len(steps) == 3
    for iteration in steps:
        h, jacobian = p.constraints(x) - p.constraint_bounds[0], p.jacobian(x)
        hessian = p.hessian(x, tilde) + beta * jacobian.T @ jacobian
        kkt = np.block([[hessian, jacobian.T], [jacobian, np.zeros((2, 2))]])
        xi, multipliers = np.split(np.linalg.solve(kkt, -np.concatenate((p.gradient(x), h))), [5])
        x, tilde = x + xi, multipliers - beta * h
        np.testing.assert_allclose(iteration.x, x, atol=1e-8)
        np.testing.assert_allclose(iteration.multipliers, tilde, atol=1e-8)


@pytest.mark.parametrize("perturbation", SUMS, ids=repr)
def test_a_sum_converges_from_far_away(perturbation):
    for sparse in (False, True):
        assert_solves(
            planted_problem(1, sparse=sparse), attrs.evolve(psqp.tsqp(), perturbation=perturbation), 10.0
        )


def test_a_sum_of_like_terms_is_one_term_with_the_summed_weight():
    planted = planted_problem(0, convex=False)
    halves, whole = (
        psqp.solve(planted.problem, planted.start(0.3), method=attrs.evolve(psqp.sqp(), perturbation=p))
        for p in (psqp.AugmentedHessian(1) + psqp.AugmentedHessian(2), psqp.AugmentedHessian(3))
    )
    np.testing.assert_allclose([i.x for i in halves.history], [i.x for i in whole.history], atol=1e-8)


@pytest.mark.parametrize("perturbation", PERTURBATIONS, ids=repr)
@pytest.mark.parametrize(("n", "sparse"), [(8, False), (220, True)])
def test_each_works_without_a_hessian(perturbation, n, sparse):
    planted = planted_problem(2, n, sparse=sparse)
    planted = attrs.evolve(planted, problem=attrs.evolve(planted.problem, hessian=None))
    assert_solves(planted, attrs.evolve(psqp.tsqp(), perturbation=perturbation))


@pytest.mark.parametrize(
    ("make", "setting"),
    [(psqp.AugmentedHessian, "beta"), (psqp.LinearlyConstrained, "penalty"), (psqp.QuasiNewton, "update")],
)
def test_a_bad_setting_is_named(make, setting):
    with pytest.raises((TypeError, ValueError), match=setting):
        make(-1.0)
