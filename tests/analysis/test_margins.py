import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from psqp.analysis import margins

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(0, 5))
def test_curvature_on_a_cone_is_the_least_of_many_directions(seed, k):
    rng = np.random.default_rng(seed)
    hessian, rows, directions = (
        rng.normal(size=(3, 3)),
        rng.normal(size=(k, 3)),
        rng.normal(size=(100_000, 3)),
    )
    hessian += hessian.T
    rows[:, 0] = np.abs(rows[:, 0]) + 0.5  # so that the cone has an interior
    inside = directions[(directions @ rows.T <= 0).all(axis=1)]
    sampled = (np.sum(inside @ hessian * inside, axis=1) / np.sum(inside**2, axis=1)).min()
    least, most = margins.curvature(sp.csr_array(hessian), sp.csr_array((0, 3)), sp.csr_array(rows), 1e-11)
    assert least == most
    assert sampled - 0.3 <= most <= sampled + 1e-12


@given(seeds)
def test_sparse_margins_agree_with_dense_decompositions(seed):
    rng = np.random.default_rng(seed)
    rows, hessian = rng.normal(size=(4, 9)), rng.normal(size=(9, 9))
    hessian = hessian + hessian.T + rng.uniform(0, 9) * np.eye(9)
    basis = scipy.linalg.null_space(rows)
    eigenvalue = np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(margins, "_DENSE", 0)
        least, most = margins.curvature(
            sp.csr_array(hessian), sp.csr_array(rows), sp.csr_array((0, 9)), 1e-11
        )
        singular = margins.independence(sp.csr_array(rows)).most
    assert least <= eigenvalue <= most + 1e-9
    assert most == pytest.approx(eigenvalue, rel=0.1)
    assert singular == pytest.approx(scipy.linalg.svdvals(rows)[-1], rel=0.05)


def test_a_search_that_runs_out_still_brackets_the_margin():
    hessian = sp.csr_array(
        2 * np.ones((16, 16)) - np.eye(16)
    )  # least on the orthant at its edges, where it is 1
    least, most = margins.curvature(hessian, sp.csr_array((0, 16)), sp.eye_array(16).tocsr(), 1e-11)
    assert least < 1 <= most + 1e-12
