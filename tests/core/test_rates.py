"""Theorem 4.4, measured."""

import math

import attrs
import numpy as np
import pytest

import psqp
from psqp.analysis.rates import convergence_order
from psqp.testing import planted_problem
from tests.core.support import UNSCALED, assert_order, local_errors


def regular():
    return planted_problem(0, 14, 7, convex=False)


def without_strict_complementarity():
    """A free variable gains a bound, and an inactive row a limit, that the solution just touches."""
    planted = regular()
    p, x = planted.problem, planted.x
    bounds, limits = np.array(p.bounds), np.array(p.constraint_bounds)
    j, i = np.flatnonzero(planted.bound_multipliers == 0)[-1], np.flatnonzero(planted.multipliers == 0)[0]
    bounds[0, j], limits[1, i] = x[j], p.constraints(x)[i]
    return attrs.evolve(
        planted, problem=attrs.evolve(p, bounds=tuple(bounds), constraint_bounds=tuple(limits))
    )


def without_licq():
    """At zero the row's gradient (1, −1, 0) depends on those of the two active bounds x0, x1 ≥ 0.

    The multipliers y = 1 and z = 0 are still the only ones, so SMFCQ holds: a change in y would give
    one of the bounds' multipliers the wrong sign.
    """
    problem = psqp.Problem(
        lambda x: np.exp(x).sum() - 2 * x[0] - x[2] + x[0] * x[2] / 4,
        gradient=lambda x: np.exp(x) + np.array([x[2] / 4 - 2, 0, x[0] / 4 - 1]),
        constraints=lambda x: [x[0] - x[1] + x[2] ** 2 / 4],
        jacobian=lambda x: np.array([[1, -1, x[2] / 2]]),
        hessian=lambda x, y: np.diag(np.exp(x)) + np.array([[0, 0, 0.25], [0, 0, 0], [0.25, 0, y[0] / 2]]),
        constraint_bounds=(0, 0),
        bounds=([0, 0, -np.inf], np.full(3, np.inf)),
    )
    return psqp.testing.PlantedProblem(problem, np.zeros(3), np.ones(1), np.zeros(3), "without_licq()")


CASES = [regular, without_strict_complementarity, without_licq]


def local_method(beta, forcing, inner):
    truncation = psqp.ResidualTest(forcing)
    return psqp.Method(psqp.AugmentedHessian(beta), truncation, inner, psqp.FullStep(), scaling=UNSCALED)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("beta", [0.0, 5.0])
@pytest.mark.parametrize("power", [1.2, 2.0])
def test_truncated_interior_point_steps_converge_with_the_order_of_the_forcing_function(case, beta, power):
    method = local_method(beta, psqp.Forcing(power, math.inf), psqp.InteriorPoint())
    errors, result = local_errors(case(), method, 0.01)
    assert any(i.inner_stop is psqp.InnerStop.TRUNCATED for i in result.history)
    assert_order(errors, power, 10 if power < 2 else 100)
    assert errors[-1] / errors[-2] < 0.05


@attrs.frozen
class Sloppy:
    """Errs by all that the forcing function allows, so that the rate can be no better than promised."""

    forcing: psqp.Forcing

    def candidates(self, qp):
        error = np.cos(np.arange(qp.n))
        error *= 0.9 * self.forcing(qp.residual) / np.linalg.norm(error)
        *_, last = psqp.ActiveSet().candidates(
            attrs.evolve(qp, gradient=qp.gradient + error, tolerance=1e-14)
        )
        yield qp.candidate(last.xi, last.y, last.z, shift=last.shift)


@pytest.mark.parametrize("beta", [0.0, 5.0])
@pytest.mark.parametrize(("power", "ratio"), [(1.0, 0.3), (1.2, math.inf), (2.0, math.inf)])
def test_the_order_is_that_of_the_forcing_function_and_no_more(beta, power, ratio):
    forcing = psqp.Forcing(power, ratio)
    _, result = local_errors(regular(), local_method(beta, forcing, Sloppy(forcing)), 0.01)
    residuals = [i.residual for i in result.history if i.residual > 1e-12]
    assert convergence_order(residuals) == pytest.approx(power, abs=0.1)


@pytest.mark.parametrize("case", CASES)
def test_the_a_priori_barrier_level_gives_a_superlinear_rate(case):
    method = attrs.evolve(local_method(0.0, abs, psqp.InteriorPoint()), truncation=psqp.BarrierLevel(2.5))
    assert_order(local_errors(case(), method, 1e-4)[0], 1.25, 10)
