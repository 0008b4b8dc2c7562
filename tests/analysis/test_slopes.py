import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psqp.analysis.slopes import slope
from psqp.linalg.matrices import EPSILON


@given(st.floats(-12, 8), st.sampled_from([-1, 1]))
def test_a_number_may_be_near_zero_and_in_a_small_unit_at_once(exponent, sign):
    def function(t):
        return np.array([(1 + t) ** 2 + t**3, math.log(sign * t), 1 / t])

    t = sign * 10**exponent
    expected = [2 * (1 + t) + 3 * t**2, 1 / t, -1 / t**2]
    np.testing.assert_allclose(slope(function, t, function(t), EPSILON), expected, rtol=1e-7)


@pytest.mark.parametrize("limits", [(1, 2), (0, 1), (1 - 1e-7, 1 + 1e-6)])
def test_probes_stay_within_the_limits(limits):
    def function(t):
        assert limits[0] <= t <= limits[1]
        return np.exp([t])

    assert slope(function, 1.0, function(1.0), EPSILON, limits) == pytest.approx(math.e)


def test_a_kink_is_nan_and_truncation_error_is_zero():
    found = slope(lambda t: np.array([abs(t), t**3, t**2, t]), 0.0, np.zeros(4), EPSILON)
    np.testing.assert_allclose(found, [np.nan, 0, 0, 1])
