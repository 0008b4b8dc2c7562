"""Drawn starts are seeded, within the bounds and evenly spread."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psqp.interfaces.starts import starting_points
from psqp.model.problem import Problem

PROBLEM = Problem(np.sum, bounds=([-10, 0, None], [30, None, None]))
X0 = [0, 0.5, 5]


@given(st.integers(1, 30), st.integers(0, 100))
def test_each_slice_of_each_range_gets_one_start(count, seed):
    first, *drawn = starting_points(PROBLEM, X0, count + 1, seed)
    slices = np.floor(count * (np.array(drawn) - [-10, 0, -5]) / [40, 2.5, 20])
    assert list(first) == X0
    assert np.array_equal(np.sort(slices, axis=0).T, [range(count)] * 3)


def test_the_seed_decides_the_draw():
    a, b, c = (starting_points(PROBLEM, X0, 5, seed) for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_a_radius_narrows_the_box():
    points = starting_points(PROBLEM, X0, 50, 0, radius=[1, 1, 0])
    assert points.min(axis=0) == pytest.approx([-1, 0, 5], abs=0.05)
    assert points.max(axis=0) == pytest.approx([1, 1.5, 5], abs=0.05)


@pytest.mark.parametrize(
    ("x0", "starts", "radius", "message"),
    [
        (X0, 0, None, "starts must be a positive integer"),
        (X0, 2.5, None, "starts must be a positive integer"),
        (X0, [[1, 2]], None, r"points of shape \(count, 3\); got shape \(1, 2\)"),
        (None, 3, None, "starts must hold the points themselves"),
        ([0, 0, np.nan], 3, None, "x0 must be a vector of finite numbers"),
        (X0, 3, -1, "radius must be"),
    ],
)
def test_bad_arguments_are_named(x0, starts, radius, message):
    with pytest.raises(ValueError, match=message):
        starting_points(PROBLEM, x0, starts, 0, radius)
