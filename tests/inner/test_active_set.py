import math
import tracemalloc

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

import psqp
from psqp.core.qp import Workspace
from psqp.testing import check_inner_solver, planted_problem, planted_qp, quadratic_programs

INF = math.inf

# Linear programs on which the textbook simplex method cycles: minimize c·x with Ax ≤ b and x ≥ 0.
CYCLING = {
    "Beale": ([-0.75, 150, -0.02, 6], [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]], [0, 0, 1]),
    "Kuhn": ([-2, -3, 1, 12], [[-2, -9, 1, 9], [1 / 3, 1, -1 / 3, -2], [2, 3, -1, -12]], [0, 0, 2]),
    "Marshall and Suurballe": (
        [-10, 57, 9, 24],
        [[0.5, -5.5, -2.5, 9], [0.5, -1.5, -0.5, 1], [1, 0, 0, 0]],
        [0, 0, 1],
    ),
}


def program(hessian, gradient, jacobian, lower, upper, **fields):
    jacobian = np.reshape(jacobian, (-1, len(gradient)))
    arrays = (np.array(a, dtype=float) for a in (hessian, gradient, jacobian, lower, upper))
    return psqp.QuadraticProgram(*arrays, **fields)


def iterates(qp, **settings):
    with np.errstate(all="ignore"):  # as in a run
        return list(psqp.ActiveSet(**settings).candidates(attrs.evolve(qp, workspace=Workspace(qp.n, qp.m))))


def solution(qp):
    last = iterates(qp)[-1]
    assert last.error <= qp.tolerance
    return last


def test_it_keeps_the_contract():
    check_inner_solver(psqp.ActiveSet())
    check_inner_solver(psqp.ActiveSetGuess(psqp.ActiveSet(warm_start=False)))


@given(quadratic_programs(convex=True), st.integers(0, 2**32 - 1))
def test_any_working_set_leads_to_the_planted_solution(planted, seed):
    y, z = (np.random.default_rng(seed).integers(-1, 2, len(v)) * 3.0 for v in (planted.y, planted.z))
    assert solution(attrs.evolve(planted.qp, y=y, z=z)).xi == pytest.approx(planted.xi, abs=1e-7)


@pytest.mark.parametrize("name", CYCLING)
@pytest.mark.parametrize("copies", [1, 3])
def test_it_does_not_cycle_where_the_simplex_method_does(name, copies):
    c, rows, b = CYCLING[name]
    rows, b = rows * copies, b * copies
    qp = program(np.zeros((4, 4)), c, rows, [0] * 4 + [-INF] * len(b), [INF] * 4 + b)
    at_the_vertex = attrs.evolve(qp, z=-np.ones(4))
    for start in (qp, at_the_vertex):
        assert qp.gradient @ solution(start).xi == pytest.approx(linprog(c, rows, b).fun, abs=1e-8)
        assert len(iterates(start)) <= 30


@given(st.integers(0, 2**32 - 1), st.integers(2, 8))
def test_a_vertex_where_many_dependent_rows_meet(seed, n):
    rng = np.random.default_rng(seed)
    rows, vertex = rng.integers(-2, 3, (4 * n, n)), rng.integers(-2, 3, n)
    rows[1], rows[2] = rows[0], rows[3] + rows[4]
    b, c = rows @ vertex, rng.integers(-3, 4, n)
    lower = np.concatenate((np.full(n, -5), b[:2], np.full(4 * n - 2, -INF)))
    qp = program(np.zeros((n, n)), c, rows, lower, np.concatenate((np.full(n, 5), b)))
    expected = linprog(c, rows[2:], b[2:], rows[:2], b[:2], bounds=(-5, 5)).fun
    assert c @ solution(qp).xi == pytest.approx(expected, abs=1e-7)


@given(quadratic_programs(degenerate=False))
def test_the_right_working_set_costs_one_factorization_and_no_shift(planted):
    assume(planted.y.any() or planted.z.any())  # no multipliers at all mean a cold start
    qp = attrs.evolve(planted.qp, y=planted.y, z=planted.z)
    (only,) = psqp.ActiveSet().candidates(qp)
    assert (qp.workspace.factorizations, only.shift) == (1, 0)
    assert only.xi == pytest.approx(planted.xi, abs=1e-7)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_warm_start_saves_work_on_a_nearby_program(sparse):
    planted = planted_qp(0, 120, sparse=sparse)
    gradient = planted.qp.gradient + np.random.default_rng(0).normal(0, 0.3, 120)
    nearby = attrs.evolve(planted.qp, gradient=gradient, y=planted.y, z=planted.z)
    warm, cold = iterates(nearby), iterates(nearby, warm_start=False)
    assert warm[-1].xi == pytest.approx(cold[-1].xi, abs=1e-7)
    assert 4 * len(warm) <= len(cold)


def test_iterates_come_lazily_and_approach_the_solution():
    qp = planted_qp(1, 60).qp
    stream = psqp.ActiveSet().candidates(qp)
    first = next(stream)
    assert qp.workspace.factorizations == 1
    errors = [first.error, *(candidate.error for candidate in stream)]
    assert errors[-1] <= qp.tolerance < errors[-2] < errors[len(errors) // 2] < errors[0]


def test_negative_curvature_is_shifted_away_only_where_the_working_set_leaves_it_free():
    held = program(np.diag([1, -2]), [1, 1], [], [-INF, 0], [INF, INF])
    free = program(np.diag([1, -2]), [1, 1], [], [-INF, -INF], [INF, INF])
    assert solution(held).shift == 0
    assert 2 < solution(free).shift < 200


@pytest.mark.parametrize(
    "qp",
    [
        program(np.eye(2), [1, 1], [[1, 1], [1, 1]], [-INF, -INF, 1, 2], [INF, INF, 1, 2]),
        program(np.eye(2), [1, 1], [[1, 1]], [0, 0, 3], [1, 1, INF]),
        program(np.eye(2), [1, 1], [[0, 0]], [0, 0, 1], [1, 1, 1]),
        program(np.zeros((2, 2)), [-1, 0], [[1, -1]], [0, 0, -INF], [INF, INF, 1]),
        program(np.diag([1, 0]), [0, 1e-3], [], [-INF, -INF], [INF, INF]),
    ],
    ids=["inconsistent equalities", "row beyond the bounds", "empty row", "unbounded LP", "unbounded QP"],
)
def test_a_program_without_a_solution_ends_promptly(qp):
    candidates = iterates(qp)
    assert len(candidates) <= 10
    assert min(candidate.error for candidate in candidates) > 1e-4


def test_an_elastic_row_breaks_at_its_price():
    qp = program([[1]], [0], [[1], [1]], [-INF, 5, -INF], [INF, 5, 1], price=2.0)
    # ½ξ² + 2|ξ − 5| + 2·max(ξ − 1, 0) is least at the kink ξ = 1.
    assert solution(qp).xi == pytest.approx([1])
    assert solution(qp).y == pytest.approx([-2, 1])


def test_sparse_input_stays_sparse():
    n = 20_000
    differences = sp.diags_array([np.ones(n - 1), -np.ones(n - 1)], offsets=[0, 1], shape=(n - 1, n))
    gradient = -np.arange(n, dtype=float)
    gradient[[10, 11]] = gradient[[11, 10]]  # isotonic regression, with one pair out of order
    lower, upper = np.full(2 * n - 1, -INF), np.concatenate((np.full(n, INF), np.full(n - 1, 0.5)))
    qp = psqp.QuadraticProgram(sp.eye_array(n, format="csc"), gradient, differences.tocsc(), lower, upper)
    tracemalloc.start()
    xi = solution(qp).xi
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert xi[9:13] == pytest.approx([9, 10.75, 10.25, 12])
    assert peak < 8 * n * n / 50


@pytest.mark.parametrize("preset", [psqp.sqp, psqp.tsqp, psqp.quasi_newton_sqp, psqp.lcl])
def test_methods_solve_problems_with_it(preset):
    planted = planted_problem(2, 12, convex=False)
    method = attrs.evolve(preset(), inner=psqp.ActiveSet())
    result = psqp.solve(planted.problem, planted.start(0.1), method=method)
    assert result.success
    assert planted.kkt_error(result.x, result.multipliers, result.bound_multipliers) < 1e-6


def test_the_iteration_limit_holds_and_settings_are_checked():
    assert len(iterates(planted_qp(1, 60).qp, max_iterations=3)) == 3
    with pytest.raises(ValueError, match="max_iterations"):
        psqp.ActiveSet(max_iterations=0)
    with pytest.raises(TypeError, match="warm_start"):
        psqp.ActiveSet(warm_start="yes")
