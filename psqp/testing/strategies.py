"""Hypothesis strategies over the planted problems."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from psqp._extras import require
from psqp.testing.planted import PlantedProblem, PlantedQP, planted_problem, planted_qp

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_Planted = TypeVar("_Planted")


def problems(
    *,
    convex: bool | None = None,
    degenerate: bool | None = None,
    sparse: bool | None = None,
    quadratic: bool = False,
    linear_rows: bool = False,
    max_variables: int = 12,
) -> SearchStrategy[PlantedProblem]:
    """Draw from `planted_problem`, with any number of rows. An option that is None is drawn too."""
    options = {"convex": convex, "degenerate": degenerate, "sparse": sparse}
    return _drawn(planted_problem, max_variables, quadratic=quadratic, linear_rows=linear_rows, **options)


def quadratic_programs(
    *,
    convex: bool | None = None,
    degenerate: bool | None = None,
    sparse: bool | None = None,
    max_variables: int = 12,
) -> SearchStrategy[PlantedQP]:
    """Draw from `planted_qp`, with any number of rows. An option that is None is drawn too."""
    return _drawn(planted_qp, max_variables, convex=convex, degenerate=degenerate, sparse=sparse)


def _drawn(make: Callable[..., _Planted], most: int, **options: bool | None) -> SearchStrategy[_Planted]:
    if not isinstance(most, int) or most < 1:
        raise ValueError(f"max_variables must be a positive integer, got {most!r}")
    st = require("hypothesis.strategies", "testing")
    drawn = {name: st.booleans() if value is None else st.just(value) for name, value in options.items()}

    def of_size(n: int) -> Any:
        return st.builds(make, st.integers(0, 2**32 - 1), st.just(n), st.integers(0, n), **drawn)

    strategy: SearchStrategy[_Planted] = st.integers(1, most).flatmap(of_size)
    return strategy
