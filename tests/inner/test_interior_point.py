import attrs
import numpy as np
import pytest
from hypothesis import given

import psqp
from psqp.testing import check_inner_solver, planted_qp, quadratic_programs

SOLVERS = [psqp.InteriorPoint(), psqp.InteriorPoint(warm_start=False), psqp.ActiveSetGuess()]


def candidates(solver, qp):
    drawn = []
    with np.errstate(all="ignore"):  # as in a run
        for candidate in solver.candidates(qp):
            drawn.append(candidate)
            if candidate.error <= qp.tolerance:
                break
    return drawn


@pytest.mark.parametrize("solver", SOLVERS, ids=["warm", "cold", "guess"])
def test_the_contract_holds(solver):
    check_inner_solver(solver)


@given(quadratic_programs())
def test_purified_candidates_are_exactly_complementary(planted):
    qp, n = planted.qp, planted.qp.n
    drawn = candidates(psqp.InteriorPoint(), qp)
    assert drawn
    for c in drawn:
        np.testing.assert_array_equal(c.xi, np.clip(c.xi + c.z, qp.lower[:n], qp.upper[:n]))
        slacks = qp.jacobian @ c.xi - c.feasibility
        np.testing.assert_allclose(slacks, np.clip(slacks + c.y, qp.lower[n:], qp.upper[n:]), atol=1e-12)


@pytest.mark.parametrize("solver", SOLVERS, ids=["warm", "cold", "guess"])
@given(planted=quadratic_programs(convex=True, max_variables=25))
def test_a_convex_program_ends_at_the_planted_solution(solver, planted):
    last = candidates(solver, planted.qp)[-1]
    assert last.error <= 1e-8
    np.testing.assert_allclose(last.xi, planted.xi, atol=1e-6)


@given(quadratic_programs(convex=False, max_variables=25))
def test_a_nonconvex_program_ends_at_a_kkt_point_of_the_shifted_one(planted):
    qp, last = planted.qp, candidates(psqp.InteriorPoint(), planted.qp)[-1]
    gradient = qp.gradient + qp.hessian @ last.xi + last.shift * last.xi
    np.testing.assert_allclose(gradient + qp.jacobian.T @ last.y + last.z, 0, atol=1e-7)
    assert last.error <= 1e-7


def test_no_work_is_done_before_it_is_asked_for():
    qp = planted_qp(0, 20).qp
    stream = psqp.InteriorPoint().candidates(qp)
    assert qp.workspace.factorizations == 0
    first, second = next(stream), next(stream)
    assert qp.workspace.factorizations == 2
    assert 0 < list(stream)[-1].barrier < 1e-6 * min(first.barrier, second.barrier)


def near_the_solution():
    planted = planted_qp(0, 20)
    qp, shift = planted.qp, np.concatenate((planted.xi, planted.qp.jacobian @ planted.xi))
    gradient = qp.gradient + qp.hessian @ planted.xi + 1e-4
    moved = {"gradient": gradient, "lower": qp.lower - shift, "upper": qp.upper - shift}
    return attrs.evolve(qp, **moved, y=planted.y, z=planted.z, residual=1e-4)


def test_a_warm_start_saves_iterations_and_a_right_guess_needs_one():
    warm, cold, guess = (len(candidates(solver, near_the_solution())) for solver in SOLVERS)
    assert 1 == guess < warm < cold


def test_the_iteration_limit_holds():
    assert len(candidates(psqp.InteriorPoint(max_iterations=2), planted_qp(0, 20).qp)) == 2
