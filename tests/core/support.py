"""Parts, users' subclasses and independent measures that the tests of methods share."""

import attrs
import numpy as np

import psqp

UNSCALED = psqp.Scaling(functions=False, variables=False)
PERTURBATIONS = [
    psqp.Newton(),
    psqp.AugmentedHessian(2.0),
    psqp.QuasiNewton(),
    psqp.QuasiNewton(psqp.SR1()),
    psqp.QuasiNewton(psqp.LimitedMemoryBFGS()),
    psqp.LinearlyConstrained(),
    psqp.LinearlyConstrained(2.0),
    psqp.QuadraticallyConstrained(),
    psqp.Stabilized(),
]
TRUNCATIONS = [
    psqp.Exact(),
    psqp.DescentTest(),
    psqp.SufficientTest(),
    psqp.ResidualTest(),
    psqp.BarrierLevel(),
    psqp.DescentTest() & psqp.ResidualTest(),
    psqp.ResidualTest() | psqp.MinorLimit(3),
]
INNER_SOLVERS = [psqp.InteriorPoint(), psqp.ActiveSetGuess(), psqp.ActiveSet(), psqp.DAQP(), psqp.PIQP()]


def name(part):
    return type(part).__name__


class Cubic(psqp.Perturbation):
    def psi(self, point, step):
        return 0.1 * np.linalg.norm(step.xi) ** 3


class Proximal(psqp.Perturbation):
    def psi(self, point, step):
        return min(point.residual, 1.0) / 2 * step.xi @ step.xi


class SoftEqualities(psqp.Perturbation):
    def omega2(self, point, step):
        return -min(point.residual, 0.1) * step.eta


class SoftInequalities(psqp.Perturbation):
    def omega3(self, point, step):
        return -min(point.residual, 0.1) * step.zeta


class BentEqualities(psqp.Perturbation):
    def omega2(self, point, step):
        return 0.02 * np.tanh(point.jacobian @ step.xi)[point.equalities] ** 3


class BentInequalities(psqp.Perturbation):
    def omega3(self, point, step):
        return 0.02 * np.tanh(point.jacobian @ step.xi)[point.inequalities] ** 3


class Quartic(psqp.Perturbation):
    def omega1(self, point, step):
        return step.xi**3


class DualDamping(psqp.Perturbation):
    def omega1(self, point, step):
        return min(1.0, np.linalg.norm(step.y - point.y)) * step.xi


USERS = [
    Cubic(),
    Proximal(),
    SoftEqualities(),
    SoftInequalities(),
    BentEqualities(),
    BentInequalities(),
    Quartic(),
    DualDamping(),
]


@attrs.frozen
class Restated(psqp.Perturbation):
    """Another perturbation's ψ, ω2 and ω3, and nothing else of it: the general path."""

    other: psqp.Perturbation

    def psi(self, point, step):
        return self.other.psi(point, step)

    def omega2(self, point, step):
        return self.other.omega2(point, step)

    def omega3(self, point, step):
        return self.other.omega3(point, step)

    def at(self, point):
        return Restated(self.other.at(point))


def assert_solves(planted, method, distance=1.0, *, unique=True):
    result = psqp.solve(planted.problem, planted.start(distance), method=method, max_iterations=300)
    story = f"{planted}\n{method}\n{result}"
    assert result.success, story
    assert planted.kkt_error(result.x, result.multipliers, result.bound_multipliers) < 1e-5, story
    if unique:
        np.testing.assert_allclose(result.x, planted.x, atol=1e-4, err_msg=story)
    return result


def local_errors(planted, method, distance, seed=0):
    """The primal-dual distance to the solution at each iterate above rounding, and the result."""
    rng = np.random.default_rng(seed)
    y, z = planted.multipliers, planted.bound_multipliers
    result = psqp.solve(
        planted.problem,
        planted.start(distance, seed),
        method=method,
        multipliers=y * (1 + distance * rng.uniform(-1, 1, len(y))),
        bound_multipliers=z,
        tol=1e-12,
        max_iterations=60,
    )
    solution = np.concatenate((planted.x, y, z))
    iterates = (np.concatenate((i.x, i.multipliers, i.bound_multipliers)) for i in result.history)
    errors = np.array([np.linalg.norm(iterate - solution) for iterate in iterates])
    assert errors.min() < 1e-10, errors
    return errors[: np.argmax(errors < 1e-10) + 1], result


def assert_order(errors, order, constant):
    """Each error is within `constant` times the last one's power, or else at the level of rounding."""
    assert len(errors) > 2, errors
    assert (errors[1:] <= constant * errors[:-1] ** order + 1e-10).all(), errors
