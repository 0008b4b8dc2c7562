"""Each part here has one fault, which its check must name."""

import itertools
import math

import attrs
import numpy as np
import pytest

import psqp
from psqp.testing import check_globalization, check_inner_solver, check_perturbation, check_truncation


def part(base, **hooks):
    """An instance of a subclass whose methods are these functions, which do not take `self`."""
    return type("Custom", (base,), {name: staticmethod(hook) for name, hook in hooks.items()})()


def counter():
    calls = itertools.count()
    return lambda: next(calls)


def scribble(array, answer):
    array *= 0.5
    return answer


def quartic(point, step):
    return (step.xi**4).sum()


def cubed(point, step):
    return step.xi[point.equalities] ** 3


TICK = counter()
BROKEN_PERTURBATIONS = [
    ({"psi": quartic, "omega_2": cubed}, "has omega_2, which nothing calls. The hook is omega2"),
    ({"Psi": quartic}, "The hook is psi"),
    ({"omega": cubed}, "has omega, but no hook among psi"),
    ({"omega2": lambda p, s: 0.01 + 0 * s.eta}, "zero step, omega2 must be zero"),
    ({"omega3": lambda p, s: 0.01 + 0 * s.zeta}, "zero step, omega3 must be zero"),
    ({"psi": lambda p, s: 0.01 * s.xi.sum()}, "derivative in ξ of psi must be zero"),
    ({"omega1": lambda p, s: 0.01 + s.xi}, "derivative in ξ of psi must be zero"),
    ({"omega2": lambda p, s: s.xi[p.equalities]}, "derivative in ξ of omega2 must be zero"),
    ({"omega3": lambda p, s: s.xi[p.inequalities]}, "derivative in ξ of omega3 must be zero"),
    ({"psi": quartic, "omega1": lambda p, s: s.xi**3}, "omega1 that is not the derivative"),
    ({"omega1": lambda p, s: np.roll(s.xi, 1)}, "omega1 that is not the derivative"),
    ({"psi": quartic, "omega1_jacobian": lambda p, s: np.diag(s.xi**2)}, "omega1_jacobian that is not"),
    (
        {"omega2": cubed, "omega2_jacobian": lambda p, s: p.jacobian[p.equalities]},
        "omega2_jacobian that is not",
    ),
    ({"psi": quartic, "pose": lambda subproblem: subproblem}, "objective is not the one"),
    ({"pose": lambda subproblem: subproblem.plus(dual_shift=0.1)}, "rows are not those"),
    ({"omega2": lambda p, s: s.xi}, r"must return shape \(2,\) from omega2"),
    ({"psi": lambda p, s: None}, "finite numbers from psi"),
    ({"psi": lambda p, s: math.nan}, "finite numbers from psi"),
    ({"psi": lambda p, s: TICK() * s.xi @ s.xi}, "second time"),
    ({"psi": lambda p, s: scribble(p.gradient, 0.0)}, "writes into"),
]


@pytest.mark.parametrize(("hooks", "reason"), BROKEN_PERTURBATIONS)
def test_a_broken_perturbation_fails(hooks, reason):
    with pytest.raises(AssertionError, match=reason):
        check_perturbation(part(psqp.Perturbation, **hooks))


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0, 2.0])
def test_the_measured_orders_are_those_of_the_formulas(power):
    rate = {0.0: None, 0.5: "superlinear"}.get(power, "quadratic")
    proximal = check_perturbation(part(psqp.Perturbation, psi=lambda p, s: p.residual**power * s.xi @ s.xi))
    assert (proximal.gradient_order, proximal.row_order) == (pytest.approx(1 + power, abs=0.07), math.inf)
    dual = check_perturbation(part(psqp.Perturbation, omega2=lambda p, s: -(p.residual**power) * s.eta))
    assert (dual.gradient_order, dual.row_order) == (math.inf, pytest.approx(1 + power, abs=0.07))
    assert proximal.rate == dual.rate == rate
    assert (rate or "no rate") in str(dual)


def test_orders_are_measured_only_along_steps_that_solve_the_subproblem():
    """Along other steps βh′ᵀ(h + h′ξ) is of first order; (4.47) is what makes it small."""
    assert check_perturbation(psqp.AugmentedHessian(10.0)).gradient_order == pytest.approx(2, abs=0.05)


def test_negative_curvature_on_the_critical_cone_is_reported():
    report = check_perturbation(part(psqp.Perturbation, psi=lambda p, s: -20 * s.xi @ s.xi))
    assert report.curvature == pytest.approx(check_perturbation(psqp.Newton()).curvature - 40, abs=1e-2)
    assert report.rate is None and "(4.32) fails" in str(report)


@pytest.mark.parametrize(
    ("accepts", "reason"),
    [
        (lambda proposal: True, "accepts the zero step"),
        (lambda proposal: proposal.truncation_error < 1e-3, "accepts the zero step"),
        (lambda proposal: None, "must return a bool"),
        (lambda proposal: proposal.candidate.stationarity < 1e-3, "must return a bool"),
        (lambda proposal: TICK() % 2 == 0, "second time"),
        (lambda proposal: scribble(proposal.candidate.xi, False), "writes into"),
    ],
)
def test_a_broken_truncation_fails(accepts, reason):
    with pytest.raises(AssertionError, match=reason):
        check_truncation(part(psqp.Truncation, accepts=accepts))


def iterates(qp):
    return psqp.ActiveSet().candidates(qp)


def altered(**changes):
    return lambda qp: (attrs.evolve(c, **{k: f(c) for k, f in changes.items()}) for c in iterates(qp))


def ignoring(**fields):
    return lambda qp: iterates(attrs.evolve(qp, **fields))


@pytest.mark.parametrize(
    ("candidates", "reason"),
    [
        (lambda qp: list(iterates(qp)), "lazily"),
        (lambda qp: iter(()), "no candidate"),
        (lambda qp: (c.xi for c in iterates(qp)), "must yield Candidates"),
        (lambda qp: itertools.repeat(next(iterates(qp))), "does not stop"),
        (lambda qp: itertools.islice(iterates(qp), 2), "does not solve"),
        (lambda qp: (qp.candidate(c.xi, -c.y, c.z) for c in iterates(qp)), "does not solve"),
        (altered(xi=lambda c: c.xi + 1e-3), "beyond the bounds"),
        (altered(z=lambda c: c.z + 1e-3), "not complementary"),
        (altered(error=lambda c: 0.0), "residuals that are not"),
        (ignoring(shift=0.0), "uses a shift of"),
        (ignoring(dual_shift=0.0), "residuals that are not"),
        (lambda qp: iterates(scribble(qp.gradient, qp)), "writes into"),
    ],
)
def test_a_broken_inner_solver_fails(candidates, reason):
    with pytest.raises(AssertionError, match=reason):
        check_inner_solver(part(object, candidates=candidates))


def full_step(run, proposal):
    return psqp.FullStep().advance(run, proposal)


def moving(change):
    return {"advance": lambda run, proposal: psqp.Move(change(proposal), proposal)}


@pytest.mark.parametrize(
    ("hooks", "reason"),
    [
        (moving(lambda p: p.trial()), "not finite"),
        (moving(lambda p: p.point), "does not reach a solution"),
        (moving(lambda p: attrs.evolve(p.point, x=p.trial().x)), "values are not those at its x"),
        (moving(lambda p: attrs.evolve(p.point, x=p.point.x + 100)), "leaves the bounds"),
        (moving(lambda p: p.trial(1 - 0.1 / (1 + TICK()))), "second time"),
        (moving(lambda p: scribble(p.point.y, p.trial())), "writes into"),
        ({"advance": lambda run, proposal: proposal.trial()}, "must return a Move"),
        ({"advance": lambda run, proposal: psqp.Status.SOLVED}, "returns SOLVED"),
        ({"advance": full_step, "start": lambda nested=False: None}, "from start"),
        ({"advance": full_step, "prepare": lambda subproblem: None}, "from prepare"),
    ],
)
def test_a_broken_globalization_fails(hooks, reason):
    with pytest.raises(AssertionError, match=reason):
        check_globalization(part(psqp.Globalization, **hooks))


@pytest.mark.parametrize(
    "check", [check_perturbation, check_truncation, check_inner_solver, check_globalization]
)
def test_a_check_wants_an_instance_of_its_kind_of_part(check):
    for wrong in (psqp.sqp(), psqp.InteriorPoint):
        with pytest.raises(TypeError, match="must be an instance of psqp"):
            check(wrong)
