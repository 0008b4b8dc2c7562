"""Every bundled problem has the derivatives and the solution that it claims."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from psqp.benchmark import load, names
from psqp.linalg.matrices import dense

SCALABLE = names("scalable")


def small(name):
    return load(name, 32) if name in SCALABLE else load(name)


def differences(function, x, step=1e-6):
    return np.array([(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]).T


def kkt_error(example):
    """The worst of infeasibility and the least stationarity error over multipliers of the right signs."""
    problem, x = example.problem, example.solution
    rows = problem.constraints(x)
    values = np.concatenate((rows, x))
    lower, upper = (
        np.concatenate((np.broadcast_to(row_limit, rows.shape), np.broadcast_to(bound, x.shape)))
        for row_limit, bound in zip(
            problem.constraint_bounds, problem.bounds or (-np.inf, np.inf), strict=True
        )
    )
    normals = np.vstack((dense(problem.jacobian(x)), np.eye(len(x))))
    outward = np.vstack((normals[values > upper - 1e-11], -normals[values < lower + 1e-11]))
    fit = lsq_linear(outward.T, -problem.gradient(x), bounds=(0, np.inf), method="bvls", tol=1e-15)
    return max(np.max(lower - values), np.max(values - upper), np.abs(fit.fun).max())


@pytest.mark.parametrize("name", names())
def test_derivatives_match_differences(name):
    example = small(name)
    problem, random = example.problem, np.random.default_rng(0)
    x = example.solution + random.uniform(-0.5, 0.5, len(example.x0))
    y = random.normal(size=len(problem.constraints(x)))
    hessian = differences(lambda x: problem.gradient(x) + problem.jacobian(x).T @ y, x)
    assert problem.gradient(x) == pytest.approx(differences(problem.objective, x), abs=1e-5)
    assert dense(problem.jacobian(x)) == pytest.approx(differences(problem.constraints, x), abs=1e-5)
    assert dense(problem.hessian(x, y)) == pytest.approx(hessian, abs=1e-5)


@pytest.mark.parametrize("name", names())
def test_the_solution_attains_the_optimum_and_is_a_kkt_point(name):
    example = small(name)
    assert example.problem.objective(example.solution) == pytest.approx(example.optimum, rel=1e-14, abs=1e-14)
    if name == "hs13":  # its solution has no multiplier
        assert kkt_error(example) == pytest.approx(2)
    else:
        assert kkt_error(example) < 1e-11


@given(st.sampled_from(SCALABLE), st.integers(8, 120), st.floats(0.5, 1.5))
def test_scalable_solutions_hold_at_any_size_and_amplitude(name, size, amplitude):
    assert kkt_error(load(name, size, amplitude=amplitude)) < 1e-9


@pytest.mark.parametrize("name", ["control", "pde-control"])
def test_some_controls_end_at_each_bound_and_some_between(name):
    controls = load(name, 5000).solution[2500:]
    assert min(np.mean(controls == -1), np.mean(controls == 1), np.mean(abs(controls) < 1)) > 0.1


@pytest.mark.parametrize("name", SCALABLE)
def test_scalable_derivatives_are_sparse(name):
    example = load(name, 20_000)
    y = example.problem.constraints(example.x0)
    assert len(example.x0) == 20_000
    assert example.problem.jacobian(example.x0).nnz + example.problem.hessian(example.x0, y).nnz <= 80_000


@pytest.mark.parametrize("name", ["hs71", *SCALABLE])
def test_examples_survive_pickling(name):
    example = small(name)
    copy = pickle.loads(pickle.dumps(example))
    assert np.array_equal(copy.problem.gradient(example.x0), example.problem.gradient(example.x0))


def test_the_groups_partition_the_collection():
    assert len(names("equality")) == 24
    assert names("equality", "inequality", "degenerate", "scalable") == names()
    assert len(set(names())) == len(names())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: load("hs1000"), "name must be one of hs6, .*got 'hs1000'"),
        (lambda: load("hs71", 10), "size and amplitude apply only to control"),
        (lambda: load("control", 3), "size must be an integer of at least 8; got 3"),
        (lambda: load("control", 10.5), "size must be an integer"),
        (lambda: load("control", amplitude=np.nan), "amplitude must be a positive number"),
        (lambda: names("hard"), "group must be one of equality"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
