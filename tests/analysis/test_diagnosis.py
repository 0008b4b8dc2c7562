import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import psqp
from psqp.core.status import Status
from tests.analysis.planted import PLANTED, in_units, placed, stated, verdicts, without


@pytest.mark.parametrize("order", [2, 1, 0])
@pytest.mark.parametrize("name", PLANTED)
def test_planted_conditions_at_the_solution(name, order):
    objective, rows, y, expected = PLANTED[name]
    assert verdicts(psqp.diagnose(without(stated(objective, rows), order), placed([0, 0], y))) == expected


@pytest.mark.parametrize("error", [1e-16, 1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("name", PLANTED)
def test_planted_conditions_near_the_solution(name, error):
    objective, rows, y, expected = PLANTED[name]
    result = placed([error, 0.7 * error], np.multiply(y, 1 + error), start=[1, 1])
    assert verdicts(psqp.diagnose(stated(objective, rows), result)) == expected


@given(st.sampled_from(sorted(PLANTED)), st.integers(0, 999))
def test_units_change_no_verdict_or_margin(name, seed):
    objective, rows, y, expected = PLANTED[name]
    problem, rng = stated(objective, rows), np.random.default_rng(seed)
    variables, factors, weight = (10 ** rng.uniform(-6, 6, size) for size in (2, len(y), None))
    plain = psqp.diagnose(problem, placed([0, 0], y, start=[1, 1]))
    result = placed([0, 0], weight * np.divide(y, factors), start=1 / variables)
    scaled = psqp.diagnose(in_units(problem, variables, factors, weight), result)
    assert verdicts(scaled) == expected
    for condition in ("licq", "smfcq", "mfcq", "strict_complementarity", "sosc"):
        assert getattr(scaled, condition).margin == pytest.approx(getattr(plain, condition).margin, rel=1e-4)


def test_the_active_set_names_sides_and_weak_limits():
    bounds = [0, -1, 2, -9], [5, 0, 2, 9]
    problem = stated("x1 + x2**2 + x3 - x4", ["x1 + x2 <= 7", "x4 <= 1"], 4, bounds)
    found = psqp.diagnose(problem, placed([0, 0, 2, 1], [0, 1], [-1, 0, -1, 0]))
    assert [(a.kind, a.index, a.side, a.multiplier, a.weak) for a in found.active] == [
        ("bound", 0, "lower", -1, False),
        ("bound", 1, "upper", 0, True),
        ("bound", 2, "equal", -1, False),
        ("constraint", 1, "upper", 1, False),
    ]
    assert "x[1] (upper, weak)" in str(found)


def test_an_interior_point_near_a_weak_bound_is_seen_through():
    problem = stated("x1**2 + (x2 - 1)**2", ["x1 <= 3"], bounds=(0, None))
    found = psqp.diagnose(problem, placed([1e-5, 1], [1e-10], [-2e-5, -1e-10], start=[1, 2]))
    assert [str(limit) for limit in found.active] == ["x[0] (lower, weak)"]
    assert verdicts(found) == "+++-+"


def test_a_cusp_has_no_multipliers():
    problem = stated("(x1 - 2)**2 + x2**2", ["(1 - x1)**3 - x2 >= 0"], bounds=(0, None))
    y = -2 * 1.001 / 3e-6
    found = psqp.diagnose(problem, placed([0.999, 0], [y], [0, y], start=[0, 0]))
    assert verdicts(found) == "-?-??"
    assert "MFCQ fails" in found.suggestions[0]


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("tangent", "stabilized_sqp"),
        ("saddle", "no local minimizer"),
        ("quartic", "no curvature"),
        ("weak", "c[0]"),
    ],
)
def test_suggestions_fit_the_finding(name, advice):
    def suggested(name):
        objective, rows, y, _ = PLANTED[name]
        return " ".join(psqp.diagnose(stated(objective, rows), placed([0, 0], y)).suggestions)

    assert advice in suggested(name)
    assert advice not in suggested("regular")


@pytest.mark.parametrize(("x", "expected"), [([0, 1], "+?+??"), ([-1, 1], "?????")])
def test_a_point_that_is_no_solution_is_not_judged_as_one(x, expected):
    result = placed(x, [-1], status=Status.ITERATION_LIMIT)
    found = psqp.diagnose(stated("x1 + x2**2", ["x1 >= 0"]), result)
    assert verdicts(found) == expected
    assert Status.ITERATION_LIMIT.remedy in found.suggestions[0]


def test_what_cannot_be_evaluated_is_undetermined():
    assert verdicts(psqp.diagnose(stated("log(x1)", ["x2 <= 1"]), placed([-1, 0], [0]))) == "?????"
    kinked = psqp.Problem(lambda x: max(x[0], 0) ** 2, gradient=lambda x: 2 * np.maximum(x, 0))
    assert str(psqp.diagnose(kinked, placed([0])).sosc).startswith("undetermined")


def test_a_result_must_fit_the_problem():
    with pytest.raises(ValueError, match="each of the problem's 1 rows; got 2"):
        psqp.diagnose(stated("x1", ["x1 >= 0"]), placed([0, 0], [1, 1]))
    with pytest.raises(TypeError, match="result must be"):
        psqp.diagnose(stated("x1", ["x1 >= 0"]), np.zeros(2))


def large(n, change=None):
    """A quadratic with one long row and n/2 short ones, whose last two variables the change is about."""
    k = n // 2
    rows = [
        sp.eye_array(k, n) - 2 * sp.eye_array(k, n, k=1),
        sp.csr_array([np.arange(n) < n - 2], dtype=float),
    ]
    rows = sp.vstack([*rows, *([rows[0].tocsr()[:2].sum(axis=0)[None]] if change == "dependent" else [])])
    block = {"saddle": [[1, 0], [0, -1]], "flat": [[1, 1], [1, 1]], "cone": [[1, 2], [2, 1]]}.get(change)
    diagonal = np.append(-0.01, np.ones(n - 3))
    hessian = sp.block_diag(
        (sp.diags_array(diagonal), np.array(block or np.eye(2), dtype=float)), format="csr"
    )
    problem = psqp.Problem(
        lambda x: x @ (hessian @ x) / 2,
        gradient=lambda x: hessian @ x,
        hessian=lambda x, y: hessian,
        constraints=lambda x: rows @ x,
        jacobian=lambda x: rows,
        constraint_bounds=(0, 0),
        bounds=(np.where(np.arange(n) < n - 2, -np.inf, 0) if change in ("cone", "weak") else None, None),
    )
    return problem, placed(np.zeros(n), np.zeros(rows.shape[0]))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (None, "+++++"),
        ("dependent", "---++"),
        ("saddle", "++++-"),
        ("flat", "++++-"),
        ("weak", "+++-+"),
        ("cone", "+++-?"),
    ],
)
def test_large_problems_stay_sparse(change, expected):
    n = 2000
    problem, result = large(n, change)
    psqp.diagnose(*large(10))  # imports are not to be counted
    tracemalloc.start()
    try:
        found = psqp.diagnose(problem, result)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert verdicts(found) == expected
    assert peak < 2 * n * n  # a quarter of a dense matrix


def test_a_large_hessian_is_differenced_up_to_a_limit():
    for n, expected in ((320, "+++++"), (5002, "++++?")):
        problem, result = large(n)
        assert verdicts(psqp.diagnose(without(problem, 1), result)) == expected


@pytest.mark.parametrize(
    "name",
    ["regular", "no objective", "weak", "unique but dependent", "repeated equality", "oblique quartic"],
)
def test_planted_conditions_after_a_solve(name):
    objective, rows, _, expected = PLANTED[name]
    problem = stated(objective, rows)
    assert verdicts(psqp.diagnose(problem, psqp.solve(problem, [0.2, 0.1]))) == expected


@pytest.mark.parametrize(("objective", "order"), [("x1**2 + x1**4 + x2", 3), ("x1**4 + x2", 1)])
def test_the_order_is_that_of_newtons_method(objective, order):
    problem = stated(objective, ["x2 == 0"])
    result = psqp.solve(problem, [0.3, 0], method=psqp.sqp(), multipliers=[-1])
    assert psqp.diagnose(problem, result).order == pytest.approx(order, rel=0.15)
