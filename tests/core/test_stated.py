"""The general path: perturbations that state ψ or an ω, and no more."""

import attrs
import numpy as np
import pytest
import scipy.sparse as sp

import psqp
from psqp.linalg.matrices import dense
from psqp.testing import check_perturbation, planted_problem
from psqp.testing.bench import PlantedModel
from tests.core.support import (
    INNER_SOLVERS,
    TRUNCATIONS,
    USERS,
    Cubic,
    SoftEqualities,
    assert_order,
    assert_solves,
    local_errors,
    name,
)


def using(perturbation, **parts):
    return attrs.evolve(psqp.tsqp(), perturbation=perturbation, **parts)


@pytest.mark.parametrize("perturbation", USERS, ids=name)
def test_the_promised_rate_is_the_measured_one(perturbation):
    assert check_perturbation(perturbation).rate == "quadratic"
    method = using(perturbation, truncation=psqp.ResidualTest(psqp.Forcing(2.0)))
    assert_order(local_errors(planted_problem(0, convex=False), method, 0.02)[0], 2, 30)


@pytest.mark.parametrize("perturbation", USERS, ids=name)
@pytest.mark.parametrize("convex", [True, False])
def test_it_converges_from_far_away_mostly_on_its_own_steps(perturbation, convex):
    result = assert_solves(planted_problem(0, convex=convex), using(perturbation), 20.0, unique=convex)
    assert result.safeguarded_steps <= result.major_iterations / 2


@pytest.mark.parametrize("perturbation", USERS, ids=name)
def test_it_solves_a_sparse_problem_of_two_hundred_variables(perturbation):
    result = assert_solves(planted_problem(0, 200, sparse=True), using(perturbation))
    assert result.safeguarded_steps <= result.major_iterations / 5


@pytest.mark.parametrize("inner", INNER_SOLVERS, ids=name)
@pytest.mark.parametrize("globalization", [psqp.LineSearch(), psqp.FullStep()], ids=name)
def test_it_runs_with_every_other_part(inner, globalization):
    usable = [t for t in TRUNCATIONS if getattr(inner, "has_barrier", False) or name(t) != "BarrierLevel"]
    offset = INNER_SOLVERS.index(inner)
    for k, truncation in enumerate(usable):
        method = psqp.Method(USERS[(k + offset) % len(USERS)], truncation, inner, globalization)
        assert_solves(planted_problem(0, 6), method, 0.3)


class Repulsive(psqp.Perturbation):
    def psi(self, point, step):
        return -100 * (step.xi @ step.xi) ** 2


class Undefined(psqp.Perturbation):
    def psi(self, point, step):
        return np.nan if point.residual > 0.1 else 0.0


@pytest.mark.parametrize("perturbation", [Repulsive(), Undefined()], ids=name)
def test_a_subproblem_without_a_solution_is_replaced_and_counted(perturbation):
    result = assert_solves(planted_problem(0), using(perturbation), 5.0)
    assert 0 < result.safeguarded_steps == sum(bool(i.safeguard) for i in result.history)
    assert not result.history[-1].safeguard


class Coupled(psqp.Perturbation):
    """A term on the pattern of JᵀJ, a dense term of rank one, and curved rows."""

    def psi(self, point, step):
        return np.sum((point.jacobian @ step.xi) ** 4) / 4 + step.xi.sum() ** 2 / 2

    def omega2(self, point, step):
        return step.xi[point.equalities] ** 3


class CoupledInFull(Coupled):
    def omega1(self, point, step):
        rows = self.omega2_jacobian(point, step).T @ step.y[point.equalities]
        return point.jacobian.T @ (point.jacobian @ step.xi) ** 3 + step.xi.sum() + rows

    def omega2_jacobian(self, point, step):
        return sp.diags_array(3 * step.xi**2, format="csr")[point.equalities]


class CoupledWithHessian(CoupledInFull):
    def omega1_jacobian(self, point, step):
        jacobian, diagonal = dense(point.jacobian), np.zeros(len(step.xi))
        diagonal[point.equalities] = 6 * step.y[point.equalities] * step.xi[point.equalities]
        return 3 * jacobian.T * (jacobian @ step.xi) ** 2 @ jacobian + 1 + np.diag(diagonal)


@pytest.mark.parametrize("perturbation", [Coupled(), CoupledInFull()], ids=name)
@pytest.mark.parametrize(("n", "sparse", "error"), [(12, False, 1e-3), (12, True, 1e-3), (90, True, 0.1)])
def test_differenced_derivatives_match_the_formulas(perturbation, n, sparse, error):
    planted = planted_problem(0, n, sparse=sparse)
    point = PlantedModel(planted).near(0.5)
    step = psqp.Step(point, (planted.start(1.0, seed=1) - point.x) / 2, point.y + 1)
    free, exact = np.less(*planted.problem.bounds), CoupledWithHessian()
    np.testing.assert_allclose(
        perturbation.omega1(point, step)[free], exact.omega1(point, step)[free], atol=1e-6
    )
    (terms,) = perturbation.pose(psqp.Subproblem(point)).terms
    hessian = exact.omega1_jacobian(point, step)[np.ix_(free, free)]
    miss = dense(terms.hessian(step))[np.ix_(free, free)] - hessian
    assert np.linalg.norm(miss, 2) <= error * np.linalg.norm(hessian, 2)


def counted(perturbation, hook):
    calls = []

    def counting(self, point, step):
        calls.append(point.x + step.xi)
        return getattr(perturbation, hook)(point, step)

    return type("Counted", (type(perturbation),), {hook: counting})(), calls


def test_stated_derivatives_are_used_in_place_of_differences():
    check_perturbation(CoupledWithHessian())
    planted, work = planted_problem(0), []
    for stated in (Coupled(), CoupledWithHessian()):
        perturbation, calls = counted(stated, "psi")
        result = psqp.solve(planted.problem, planted.start(0.3), method=using(perturbation), max_iterations=3)
        work.append(len(calls) / result.minor_iterations)
    assert work[1] < 10 < 20 < work[0]


def test_a_term_that_ignores_xi_is_not_differenced_variable_by_variable():
    perturbation, calls = counted(SoftEqualities(), "omega2")
    assert_solves(planted_problem(0, 1000, sparse=True), using(perturbation))
    assert len(calls) < 1000


def test_hooks_are_called_only_within_the_bounds():
    planted, (perturbation, calls) = planted_problem(0, 24), counted(Cubic(), "psi")
    assert_solves(planted, using(perturbation, scaling=psqp.Scaling(variables=False)), 3.0)
    np.testing.assert_allclose(np.clip(calls, *planted.problem.bounds), calls, rtol=0, atol=1e-14)


def test_a_hook_may_build_on_the_inherited_one():
    class Extended(psqp.Perturbation):
        def psi(self, point, step):
            return super().psi(point, step) + (step.xi**4).sum()

        def omega1(self, point, step):
            return super().omega1(point, step)

    assert check_perturbation(Extended()).gradient_order == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("hook", "error", "message"),
    [
        (lambda self, point, step: step.xi, ValueError, r"Faulty.psi must return shape \(\), got \(10,\)"),
        (lambda self, point, step: None, TypeError, "Faulty.psi must return numbers, got None"),
        (lambda self, point, step: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_faulty_hook_raises(hook, error, message):
    planted, faulty = planted_problem(0), type("Faulty", (psqp.Perturbation,), {"psi": hook})
    with pytest.raises(error, match=message):
        psqp.solve(planted.problem, planted.start(), method=using(faulty()))
