import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import psqp
from psqp.core.qp import Workspace
from psqp.testing import check_truncation, planted_problem, problems
from psqp.testing.bench import PlantedModel
from tests.core.support import TRUNCATIONS, assert_solves

DISTANCES = st.sampled_from([2.0, 0.3, 0.01])


def proposals(planted, distance):
    """The purified interior-point iterates of the SQP subproblem at a point that is no solution."""
    subproblem = psqp.Subproblem(PlantedModel(planted).near(distance))
    qp = subproblem.quadratic_program(1e-11, Workspace(len(planted.x), len(planted.multipliers)))
    with np.errstate(all="ignore"):
        candidates = list(psqp.InteriorPoint(warm_start=False).candidates(qp))
    return [psqp.Proposal(subproblem, c, i + 1, 1e-11) for i, c in enumerate(candidates)]


def descent_test(planted, proposal, theta1, theta2):
    """(2.3)–(2.6) with section 5's constants, from the problem's own functions."""
    p, point, c = planted.problem, proposal.point, proposal.candidate
    hessian, jacobian, gradient = p.hessian(point.x, point.y), p.jacobian(point.x), p.gradient(point.x)
    rows = p.constraints(point.x), p.constraints(point.x) + jacobian @ c.xi
    h, omega2 = (np.abs(row - np.clip(row, *p.constraint_bounds)).sum() for row in rows)
    omega1 = np.abs(gradient + hessian @ c.xi + jacobian.T @ c.y + c.z).sum()
    penalty = 1.1 * (np.abs(c.y).max() + 2) if h > 1e-12 else 1.0
    slope = gradient @ c.xi - penalty * (h - omega2)
    return omega1 <= theta1 * np.abs(c.xi).sum() and slope <= -theta2 * c.xi @ (hessian @ c.xi) - h


@pytest.mark.parametrize("truncation", [*TRUNCATIONS, psqp.MinorLimit(3)], ids=repr)
def test_the_contract_holds(truncation):
    check_truncation(truncation)


@given(problems(convex=True), DISTANCES, st.sampled_from([0.01, 1000.0]), st.sampled_from([0.1, 0.9]))
def test_the_descent_test_is_2_3_and_2_4(planted, distance, theta1, theta2):
    for proposal in proposals(planted, distance):
        assert psqp.DescentTest(theta1, theta2).accepts(proposal) == descent_test(
            planted, proposal, theta1, theta2
        )


@given(problems(convex=True), DISTANCES, st.floats(0.05, 0.9), st.floats(0.05, 0.95))
def test_2_8_and_2_9_come_to_hold_and_imply_2_4(planted, distance, theta2, share):
    sufficient, drawn = psqp.SufficientTest(theta2, share * (1 - theta2)), proposals(planted, distance)
    accepted = [proposal for proposal in drawn if sufficient.accepts(proposal)]
    assert accepted or not drawn[-1].candidate.xi.any()
    assert all(descent_test(planted, proposal, 1e300, theta2) for proposal in accepted)


@given(problems(convex=True), DISTANCES)
def test_truncation_ends_with_a_nonzero_step_away_from_a_stationary_point(planted, distance):
    """Propositions 3.1 and 3.2."""
    accepted = [p for p in proposals(planted, distance) if psqp.algorithm_2_1().truncation.accepts(p)]
    if not np.array_equal(planted.start(distance), planted.x):
        assert accepted
        assert all(proposal.candidate.xi.any() for proposal in accepted)


def first_accepted(truncation):
    return next(
        (p.iterations for p in proposals(planted_problem(0, 20), 0.01) if truncation.accepts(p)), None
    )


def test_policies_combine():
    early, late = psqp.MinorLimit(2), psqp.MinorLimit(4)
    assert [first_accepted(p) for p in (early, late, early & late, early | late)] == [2, 4, 4, 2]
    assert first_accepted(early & psqp.Exact()) is None
    assert repr((early | late) & psqp.Exact()) == f"({early!r} | {late!r}) & Exact()"


def test_the_local_tests_are_2_15_and_the_level_of_section_2_2():
    drawn = proposals(planted_problem(0, 20), 0.01)
    rho, candidates = drawn[0].point.residual, [proposal.candidate for proposal in drawn]
    errors = [max(np.linalg.norm(c.stationarity), np.linalg.norm(c.feasibility)) for c in candidates]
    for policy, expected in (
        (psqp.ResidualTest(lambda t: t**2), [error <= rho**2 for error in errors]),
        (psqp.BarrierLevel(3), [c.barrier <= rho**3 for c in candidates]),
    ):
        assert [policy.accepts(proposal) for proposal in drawn] == expected
        assert any(expected) and not all(expected)


def test_the_forcing_function_is_defined_everywhere():
    assert [psqp.Forcing(2, 0.1)(t) for t in (0.0, 0.0625, 10.0)] == [0, 0.0625**2, 1]
    assert [psqp.Forcing(20, math.inf)(t) for t in (0.0, 1e300)] == [0, math.inf]


def test_the_history_says_whether_the_inner_solver_finished_first():
    def stops(truncation):
        method = attrs.evolve(psqp.sqp(), truncation=truncation, inner=psqp.InteriorPoint())
        return {i.inner_stop for i in assert_solves(planted_problem(0), method).history[1:]}

    assert stops(psqp.ResidualTest(lambda t: 0.0)) == {psqp.InnerStop.FINISHED}
    assert psqp.InnerStop.TRUNCATED in stops(psqp.ResidualTest())


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (psqp.DescentTest, {"theta1": -1}),
        (psqp.DescentTest, {"theta2": 1}),
        (psqp.SufficientTest, {"delta": 0.5}),
        (psqp.ResidualTest, {"forcing": 1.2}),
        (psqp.Forcing, {"power": 0.5}),
        (psqp.BarrierLevel, {"power": 1}),
        (psqp.MinorLimit, {"iterations": 0}),
    ],
)
def test_a_bad_setting_is_named(make, settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        make(**settings)
