import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psqp.analysis import convergence_order


@given(st.floats(1, 3), st.floats(0.1, 0.9), st.integers(-20, 20))
def test_a_planted_order_is_found_in_any_unit_after_any_prelude(order, constant, unit):
    errors = [0.3]
    while errors[-1] > 1e-14:
        errors.append(constant * errors[-1] ** order)
    assert convergence_order(10.0**unit * np.array([5, 0.1, *errors])) == pytest.approx(order)


@pytest.mark.parametrize("end", [[0.0], [3e-16], [2e-16, 4e-16, 1e-16]])
def test_rounding_at_the_end_is_ignored(end):
    assert convergence_order([1e-1, 1e-2, 1e-4, 1e-8, *end]) == pytest.approx(2)


@pytest.mark.parametrize(
    "errors", [[], [1], [1, 0.1], [1, 0.1, 0], [1, 1, 1], [1, 0.1, 0.01, 5], [np.inf, 1, 0.1]]
)
def test_too_few_falling_errors_give_nan(errors):
    assert np.isnan(convergence_order(errors))


@pytest.mark.parametrize("errors", [[[1.0]], [1, -1]])
def test_bad_errors_are_refused(errors):
    with pytest.raises(ValueError, match="errors must be"):
        convergence_order(errors)
