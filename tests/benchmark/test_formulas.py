"""Formulas are differentiated exactly."""

import cmath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psqp.benchmark.formulas import problem_from_formulas

FREE = (-np.inf, np.inf)
UNARY = ["-({})", "({})**2", "({})**3", "sin({})", "cos({})", "log(2 + ({})**2)", "sqrt(1 + ({})**2)"]
BINARY = ["({}) + ({})", "({}) - ({})", "({}) * ({})", "({}) / (1 + ({})**2)"]
formulas = st.recursive(
    st.sampled_from(["x1", "x2", "0", "1", "0.7"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


@given(formulas)
def test_derivatives_equal_the_complex_step(formula):
    x = np.array([0.3, -0.8])
    steps = [eval(formula, vars(cmath) | {"x1": a, "x2": b}).imag * 1e30 for a, b in x + 1e-30j * np.eye(2)]
    problem = problem_from_formulas(formula, [f"{formula} <= 1"], 2, FREE)
    assert problem.gradient(x) == pytest.approx(steps)
    assert problem.jacobian(x)[0] == pytest.approx(steps)


@pytest.mark.parametrize(("formula", "x"), [("log(x1)", -1.0), ("x1**6", 1e100), ("1/x1", 0.0)])
def test_an_undefined_value_is_nan(formula, x):
    assert np.isnan(problem_from_formulas(formula, ["x1 <= 1"], 1, FREE).objective([x]))


@pytest.mark.parametrize(
    ("objective", "row", "message"),
    [("abs(x1)", "x1 <= 1", "no rule differentiates"), ("x1", "x1 < 1", "a row must compare")],
)
def test_unsupported_formulas_are_refused(objective, row, message):
    with pytest.raises(ValueError, match=message):
        problem_from_formulas(objective, [row], 1, FREE)
