"""Problems whose regularity at the origin is known, and results that are placed at will."""

from functools import cache

import attrs
import numpy as np

from psqp import Problem, solve
from psqp.benchmark.formulas import problem_from_formulas
from psqp.core.status import Status

# The objective, the rows, the multipliers, and verdicts on LICQ, SMFCQ, MFCQ, strict complementarity, SOSC.
PLANTED = {
    "regular": ("x1 + x2**2", ["x1 >= 0", "x2 <= 3"], [-1, 0], "+++++"),
    "vertex": ("x1 + x2", ["x1 - x2**2 >= 0", "x2 >= 0"], [-1, -1], "+++++"),
    "unconstrained": ("x1**2 + x1*x2 + x2**2", ["x1 <= 3"], [0], "+++++"),
    "curved by its row": ("x1 - x2**2", ["x1 - 2*x2**2 == 0"], [-1], "+++++"),
    "no objective": ("0", ["x1 + x2**2 == 0", "x2 - x1**2 == 0"], [1e-13, 0], "+++++"),
    "weak": ("x1**2 + x2**2", ["x1 >= 0"], [0], "+++-+"),
    "unique but dependent": ("x1**2 + x2**2", ["x1 >= 0", "x2 >= 0", "x1 + x2 >= 0"], [0, 0, 0], "-++-+"),
    "tangent": ("x1 + x2**2", ["x1 >= 0", "x1 + x2**2 >= 0"], [-0.6, -0.4], "--+++"),
    "oblique tangent": (
        "x1 + x2 + (x1 - x2)**2",
        ["x1 + x2 >= 0", "x1 + x2 + (x1 - x2)**2 >= 0"],
        [-0.6, -0.4],
        "--+++",
    ),
    "overdetermined": ("x1 + x2", ["x1 >= 0", "x2 >= 0", "x1 + x2 >= 0"], [-0.5, -0.5, -0.5], "--+++"),
    "repeated equality": ("x1 + x2 + x2**2", ["x1 + x2 == 0", "3*x1 + 3*x2 == 0"], [-0.4, -0.2], "---++"),
    "split equality": ("x1 + x2**2", ["x1 >= 0", "x1 <= 0"], [-2, 1], "---++"),
    "vanishing gradient": ("x1**2 + x2**2", ["x1**2 == 0"], [1], "---++"),
    "saddle": ("x1 - x2**2", ["x1 >= 0"], [-1], "++++-"),
    "quartic": ("x1 + x2**4", ["x1 >= 0"], [-1], "++++-"),
    "oblique quartic": ("(x1 - x2)**2 + (x1 + x2)**4", ["x1 <= 3"], [0], "++++-"),
    "flat": ("x1 - x2**2", ["x1 - x2**2 == 0"], [-1], "++++-"),
    "positive on the cone alone": ("x1**2 + 4*x1*x2 + x2**2", ["x1 >= 0", "x2 >= 0"], [0, 0], "+++-+"),
    "negative inside the cone": ("x1**2 - 4*x1*x2 + x2**2", ["x1 >= 0", "x2 >= 0"], [0, 0], "+++--"),
    "zero on the cone's edge": ("x1*x2", ["x1 >= 0", "x2 >= 0"], [0, 0], "+++--"),
}


def stated(objective, rows, n=2, bounds=(None, None)):
    return problem_from_formulas(objective, rows, n, bounds)


@cache
def _any_result():
    return solve(Problem(lambda x: x @ x), [0.0])


def placed(x, y=(), z=None, start=None, status=Status.SOLVED):
    """A result in which the fields that the analysis reads are set."""
    x, result = np.array(x, dtype=float), _any_result()
    return attrs.evolve(
        result,
        x=x,
        multipliers=np.array(y, dtype=float),
        bound_multipliers=np.zeros(len(x)) if z is None else np.array(z, dtype=float),
        status=status,
        history=(attrs.evolve(result.history[0], x=x if start is None else np.array(start, dtype=float)),),
    )


def in_units(problem, variables, rows, objective):
    """The problem in u = x / variables, with its rows and objective multiplied by these factors."""
    return Problem(
        lambda u: objective * problem.objective(variables * u),
        gradient=lambda u: objective * variables * problem.gradient(variables * u),
        constraints=lambda u: rows * problem.constraints(variables * u),
        jacobian=lambda u: rows[:, None] * problem.jacobian(variables * u) * variables,
        hessian=lambda u, y: (
            objective * np.outer(variables, variables) * problem.hessian(variables * u, y * rows / objective)
        ),
        constraint_bounds=tuple(rows * side for side in problem.constraint_bounds),
        bounds=tuple(side / variables for side in problem.bounds),
    )


def without(problem, order):
    """The problem with its derivatives up to this order alone."""
    names = ["hessian", "gradient", "jacobian"][: {2: 0, 1: 1, 0: 3}[order]]
    return attrs.evolve(problem, **dict.fromkeys(names))


def verdicts(found):
    conditions = found.licq, found.smfcq, found.mfcq, found.strict_complementarity, found.sosc
    return "".join({True: "+", False: "-", None: "?"}[condition.holds] for condition in conditions)
