"""`check_derivatives` finds planted mistakes, and nothing else."""

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from psqp.analysis.derivatives import check_derivatives
from psqp.model.problem import Problem

seeds = st.integers(0, 2**32 - 1)


def waves(rng, weight=1.0, unit=1.0):
    """f = weight Σ exp(x / unit) and c = sin(A x / unit), with a point to check at."""
    a = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.7) / unit
    problem = Problem(
        lambda x: weight * np.exp(x / unit).sum(),
        gradient=lambda x: weight * np.exp(x / unit) / unit,
        constraints=lambda x: np.sin(a @ x),
        jacobian=lambda x: np.cos(a @ x)[:, None] * a,
        hessian=lambda x, y: np.diag(weight * np.exp(x / unit) / unit**2) - a.T * (y * np.sin(a @ x)) @ a,
        constraint_bounds=(0, 0),
    )
    return problem, unit * rng.normal(size=4)


def places(check, name):
    return [entry.index for entry in check.wrong if entry.derivative == name]


@given(seeds, st.integers(-8, 8), st.integers(-4, 6))
def test_right_derivatives_pass_in_any_units(seed, weight, unit):
    check = check_derivatives(*waves(np.random.default_rng(seed), 10.0**weight, 10.0**unit))
    assert check, check
    assert check.checked == ("gradient", "jacobian", "hessian")


@given(
    seeds, st.sampled_from(["gradient", "jacobian", "hessian"]), st.sampled_from([0.01, -3.0, np.nan, np.inf])
)
def test_a_planted_mistake_is_named(seed, name, mistake):
    rng = np.random.default_rng(seed)
    problem, x = waves(rng)
    index = tuple(rng.integers(3, size=1 if name == "gradient" else 2).tolist())

    def spoiled(*arguments):
        output = getattr(problem, name)(*arguments)
        output[index] += mistake
        return output

    check = check_derivatives(attrs.evolve(problem, **{name: spoiled}), x)
    assert not check
    assert places(check, name) == [index]
    assert f"{name}{list(index)} is" in str(check)


@given(seeds)
def test_hessian_is_checked_without_first_derivatives(seed):
    problem, x = waves(np.random.default_rng(seed))
    problem = attrs.evolve(problem, gradient=None, jacobian=None)
    assert check_derivatives(problem, x)
    spoiled = attrs.evolve(problem, hessian=lambda x, y: problem.hessian(x, y) + np.diag([0, 0.1, 0, 0]))
    assert places(check_derivatives(spoiled, x), "hessian") == [(1, 1)]


def test_report():
    problem = Problem(lambda x: x @ x, gradient=lambda x: x * [2, 3])
    assert str(check_derivatives(problem, [1, 2])) == (
        "gradient: found 1 wrong entry\n  gradient[1] is 6, but differences give 4"
    )


def test_stays_within_the_bounds():
    def objective(x):
        assert 0 <= x[0] <= 1
        assert x[1] == 2
        return x[0] ** 3 * x[1]

    problem = Problem(objective, gradient=lambda x: [3 * x[0] ** 2 * x[1], np.nan], bounds=([0, 2], [1, 2]))
    assert check_derivatives(problem, [0, 2])
    assert check_derivatives(problem, [7, 7])


def test_single_precision_raises_no_false_alarm():
    problem = Problem(lambda x: np.exp(x.astype("f4")).sum(), gradient=np.exp)
    assert check_derivatives(problem, [0.1, 1.3, -2.0])
    assert not check_derivatives(attrs.evolve(problem, gradient=np.cosh), [0.1, 1.3, -2.0])


def test_large_sparse_problem_with_entries_missing():
    n, calls = 20_000, []

    def constraints(x):
        calls.append(None)
        return x[:-1] * x[1:]

    def jacobian(x):
        upper = np.where(np.arange(n - 1) == 12_345, 0, x[:-1])
        return sp.diags_array([x[1:], upper], offsets=[0, 1], shape=(n - 1, n), format="csr")

    problem = Problem(
        lambda x: x @ x,
        gradient=lambda x: 2 * x * (np.arange(n) != 777),
        constraints=constraints,
        jacobian=jacobian,
        constraint_bounds=(0, 0),
    )
    check = check_derivatives(problem, np.linspace(1, 2, n))
    assert (places(check, "gradient"), places(check, "jacobian")) == ([(777,)], [(12_345, 12_346)])
    assert len(calls) < 1000


def test_point_where_the_model_is_undefined():
    with pytest.raises(ValueError, match="x must be a point where the functions are finite"):
        check_derivatives(Problem(lambda x: np.nan, gradient=np.ones_like), [1.0])
