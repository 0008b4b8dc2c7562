"""PIQP as an inner solver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import final

import attrs
import numpy as np
import scipy.sparse as sp

from psqp._extras import require
from psqp.core.qp import Candidate, QuadraticProgram
from psqp.inner.convex_form import ConvexForm
from psqp.inner.outside import Answer, tightening_candidates
from psqp.linalg.matrices import LowRankSum
from psqp.model.validation import count, within


@final
@attrs.frozen
class PIQP:
    """The sparse interior-point solver [PIQP](https://predict-epfl.github.io/piqp/); needs the `piqp` extra.

    It is truncated by solving at tightening tolerances, each time afresh, for it has no warm start.
    It takes convex programs, so an indefinite H is made convex by a penalty on the active limits
    and, if that is not enough, by a shift. Active-set steps of psqp's own finish an answer that falls
    short of the last tolerance.

    Attributes:
        tightening: The ratio of each tolerance to the one before.
        max_iterations: The limit for each call of PIQP.

    Raises:
        ImportError: If PIQP is not installed.
    """

    tightening: float = attrs.field(default=1e-4, validator=within("(0, 1)"))
    max_iterations: int = attrs.field(default=250, validator=count(1))

    def __attrs_post_init__(self) -> None:
        require("piqp", "piqp")

    def candidates(self, qp: QuadraticProgram) -> Iterator[Candidate]:
        def solve(form: ConvexForm, tolerance: float) -> Answer:
            answer = self._solve(_without_low_rank(form), tolerance)
            qp.workspace.other_factorizations += answer.iterations + 1  # one finds the start
            return answer

        return tightening_candidates(qp, solve, self.tightening, sparse=True)

    def _solve(self, form: ConvexForm, tolerance: float) -> Answer:
        piqp = require("piqp", "piqp")
        n, rows = len(form.gradient), sp.csr_matrix(form.jacobian)
        lower, upper = form.lower[n:], form.upper[n:]
        equal = np.flatnonzero(lower == upper)
        unequal = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs, settings.eps_rel = tolerance, 1e-14
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = tolerance, 1e-14
        settings.max_iter = self.max_iterations
        solver.setup(
            sp.csc_matrix(form.hessian).sorted_indices(),
            form.gradient,
            rows[equal].tocsc(),
            lower[equal],
            rows[unequal].tocsc(),
            lower[unequal],
            upper[unequal],
            form.lower[:n],
            form.upper[:n],
        )
        status, result = solver.solve(), solver.result
        # Each side of an inequality has a nonnegative multiplier of its own.
        y = np.zeros(len(lower))
        y[equal], y[unequal] = result.y, result.z_u - result.z_l
        solved = status == piqp.PIQP_SOLVED
        return Answer(result.x.copy(), y, result.z_bu - result.z_bl, max(1, result.info.iter), solved)


def _without_low_rank(form: ConvexForm) -> ConvexForm:
    """Replace a term CWCᵀ of H by variables w = Cᵀv with the Hessian W, so that nothing fills in.

    If W has negative entries the result is convex only where those equalities hold. That is
    enough, because PIQP's proximal method of multipliers penalizes equalities itself.
    """
    hessian = form.hessian
    if not isinstance(hessian, LowRankSum):
        return form
    n, lengths = len(form.gradient), np.linalg.norm(hessian.columns, axis=0)
    used = lengths > 0
    columns, weights = hessian.columns[:, used] / lengths[used], (hessian.weights * lengths**2)[used]
    if not len(weights):
        return attrs.evolve(form, hessian=hessian.base)
    zeros = np.zeros(len(weights))
    return ConvexForm(
        sp.block_diag((hessian.base, sp.diags_array(weights))),
        np.concatenate((form.gradient, zeros)),
        sp.block_array([[form.jacobian, None], [sp.csc_array(columns.T), -sp.eye_array(len(weights))]]),
        np.concatenate((form.lower[:n], zeros - np.inf, form.lower[n:], zeros)),
        np.concatenate((form.upper[:n], zeros + np.inf, form.upper[n:], zeros)),
    )
