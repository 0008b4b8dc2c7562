"""Profiles agree with their definition."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from psqp.benchmark.profiles import performance_profiles

costs = st.integers(1, 20) | st.just(math.inf)


@given(st.lists(st.tuples(costs, costs, costs), min_size=1, max_size=12))
def test_a_profile_counts_the_runs_within_tau_of_the_best(runs):
    profiles = performance_profiles(dict(zip("abc", zip(*runs, strict=True), strict=True)))
    for k, (taus, fractions) in enumerate(profiles.values()):
        ratios = [run[k] / min(run) for run in runs if run[k] < math.inf]
        assert {1, *ratios} <= set(taus)
        assert list(fractions) == [sum(ratio <= tau for ratio in ratios) / len(runs) for tau in taus]


def test_a_free_run_and_a_nan_have_ratios():
    profiles = performance_profiles({"a": [0, 0, math.nan], "b": [0, 6, 2]})
    assert list(profiles["a"][0]) == [1, 3]
    assert list(3 * profiles["a"][1]) == [2, 2]
    assert list(3 * profiles["b"][1]) == [2, 3]


@pytest.mark.parametrize("table", [{}, {"a": []}, {"a": [1], "b": [1, 2]}, {"a": [-1]}])
def test_bad_costs_are_refused(table):
    with pytest.raises(ValueError, match="costs must"):
        performance_profiles(table)
