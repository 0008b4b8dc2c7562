"""Other solvers, set up on a bundled problem so that they call the very functions that psqp calls.

Each function does the setting up, which is not timed, and returns the call that solves.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from psqp._extras import require
from psqp.benchmark.example import Example
from psqp.linalg.matrices import Matrix, Vector, dense
from psqp.model.limits import Limits, spread

TOLERANCE, MAX_ITERATIONS = 1e-8, 3000

Attempt: TypeAlias = Callable[[], Vector]
"""Solves a problem, and returns the last point."""


class _Model(NamedTuple):
    """A problem that has every derivative, with its limits as full vectors."""

    f: Callable[..., Any]
    gradient: Callable[..., Any]
    c: Callable[..., Any]
    jacobian: Callable[..., Any]
    hessian: Callable[..., Any]
    bounds: Limits
    limits: Limits


def _model(example: Example) -> _Model:
    p = example.problem
    assert p.gradient and p.constraints and p.jacobian and p.hessian
    bounds = spread(p.bounds, len(example.x0), "bounds", "variable")
    limits = spread(p.constraint_bounds, len(p.constraints(example.x0)), "constraint_bounds", "row")
    return _Model(p.objective, p.gradient, p.constraints, p.jacobian, p.hessian, bounds, limits)


def violation(example: Example, x: Vector) -> float:
    """The worst breach of a bound or a row at `x`, relative to the limit where that exceeds 1."""
    model = _model(example)
    values = np.concatenate((x, model.c(x)))
    nearest = np.clip(values, *np.hstack((model.bounds, model.limits)))
    return float(np.max(np.abs(values - nearest) / np.maximum(1, np.abs(nearest))))


def slsqp(example: Example) -> Attempt:
    """SciPy's SLSQP, which is dense and uses first derivatives only."""
    model = _model(example)
    lower, upper = model.limits

    def rows(kind: str, chosen: Any, sign: float, limit: Vector) -> list[dict[str, Any]]:
        def fun(x: Vector) -> Any:
            return sign * (model.c(x) - limit)[chosen]

        def jac(x: Vector) -> Any:
            return sign * dense(model.jacobian(x))[chosen]

        return [{"type": kind, "fun": fun, "jac": jac}] if chosen.any() else []

    constraints = [
        *rows("eq", lower == upper, 1, lower),
        *rows("ineq", (lower < upper) & np.isfinite(lower), 1, lower),
        *rows("ineq", (lower < upper) & np.isfinite(upper), -1, upper),
    ]
    return _minimize(model, example.x0, {"ftol": TOLERANCE}, method="SLSQP", constraints=constraints)


def trust_constr(example: Example) -> Attempt:
    """SciPy's trust-constr, which takes the Hessians of the objective and of the rows apart."""
    from scipy.optimize import NonlinearConstraint

    model = _model(example)
    zero = np.zeros_like(model.limits[0])

    def curvature(x: Vector) -> Matrix:
        return model.hessian(x, zero)

    rows = NonlinearConstraint(
        model.c, *model.limits, jac=model.jacobian, hess=lambda x, y: model.hessian(x, y) - curvature(x)
    )
    options = {"gtol": TOLERANCE}
    return _minimize(model, example.x0, options, method="trust-constr", hess=curvature, constraints=rows)


def _minimize(model: _Model, x0: Vector, options: dict[str, float], **arguments: Any) -> Attempt:
    from scipy.optimize import Bounds, minimize

    bounds = Bounds(*model.bounds) if np.isfinite(model.bounds).any() else None
    options = {**options, "maxiter": MAX_ITERATIONS}

    def attempt() -> Vector:
        with warnings.catch_warnings(action="ignore"):
            x: Vector = minimize(
                model.f, x0, jac=model.gradient, bounds=bounds, options=options, **arguments
            ).x
        return x

    return attempt


def ipopt(example: Example, *, exact: bool = True) -> Attempt:
    """Ipopt through CasADi, with the exact Hessian or with its own limited-memory BFGS.

    Values go straight into Ipopt's buffers, which relies on the bundled problems' fixed patterns.
    """
    ca = require("casadi", "casadi")
    model = _model(example)
    n, m = len(example.x0), len(model.limits[0])
    jacobian_pattern, jacobian_entries = _pattern(ca, model.jacobian(example.x0), upper=False)
    hessian_pattern, hessian_entries = _pattern(ca, model.hessian(example.x0, np.ones(m)), upper=True)

    def hessian(x: Vector, _: Vector, weight: Vector, y: Vector) -> Vector:
        """The Hessian of weight · f + y·c."""
        if weight[0]:
            return float(weight[0]) * hessian_entries(model.hessian(x, y / weight[0]))
        return hessian_entries(model.hessian(x, y)) - hessian_entries(model.hessian(x, 0 * y))

    column = ca.Sparsity.dense
    f = column(1), lambda x, *_: model.f(x)
    c = column(m), lambda x, *_: model.c(x)
    gradient = column(n), lambda x, _: model.gradient(x)
    jacobian = jacobian_pattern, lambda x, _: jacobian_entries(model.jacobian(x))
    functions = {
        "f": _callback(ca, [n], [f]),
        "g": _callback(ca, [n], [c]),
        "grad_f": _callback(ca, [n, 0], [f, gradient]),
        "jac_g": _callback(ca, [n, 0], [c, jacobian]),
        "hess_lag": _callback(ca, [n, 0, 1, m], [(hessian_pattern, hessian)]),
    }
    options = {name: functions[name] for name in ("grad_f", "jac_g", "hess_lag")}
    options |= {"no_nlp_grad": True, "calc_lam_p": False, "print_time": False, "show_eval_warnings": False}
    options["ipopt"] = {
        "tol": TOLERANCE,
        "max_iter": MAX_ITERATIONS,
        "hessian_approximation": "exact" if exact else "limited-memory",
        "print_level": 0,
        "sb": "yes",
    }
    x = ca.MX.sym("x", n)
    solver = ca.nlpsol("solver", "ipopt", {"x": x, "f": functions["f"](x), "g": functions["g"](x)}, options)
    vectors = map(ca.DM, (example.x0, *model.bounds, *model.limits))
    arguments = dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), vectors, strict=True))

    def attempt(_alive: object = functions) -> Vector:  # CasADi does not own its Python callbacks
        return np.ravel(solver(**arguments)["x"].full())

    return attempt


def _pattern(ca: Any, sample: Matrix, *, upper: bool) -> tuple[Any, Callable[[Matrix], Vector]]:
    """CasADi's pattern for a matrix or its upper triangle, and a function that picks out those entries."""
    is_dense = isinstance(sample, np.ndarray)
    entries = sp.csc_array(np.ones(sample.shape) if is_dense else sample).tocoo()
    kept = np.flatnonzero((entries.row <= entries.col) | (not upper))
    pattern = ca.Sparsity.triplet(*sample.shape, entries.row[kept].tolist(), entries.col[kept].tolist())
    return pattern, lambda matrix: (matrix.ravel("F") if is_dense else matrix.data)[kept]


def _callback(ca: Any, sizes: list[int], outputs: list[tuple[Any, Callable[..., Any]]]) -> Any:
    """A CasADi function of vectors of the given sizes. Each output is a pattern, and what fills it."""

    class Callback(ca.Callback):  # type: ignore[misc]
        def get_n_in(self) -> int:
            return len(sizes)

        def get_n_out(self) -> int:
            return len(outputs)

        def get_sparsity_in(self, i: int) -> Any:
            return ca.Sparsity.dense(sizes[i])

        def get_sparsity_out(self, i: int) -> Any:
            return outputs[i][0]

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: Any, results: Any) -> int:
            vectors = [None if buffer is None else np.frombuffer(buffer) for buffer in arguments]
            for buffer, (_, function) in zip(results, outputs, strict=True):
                if buffer is not None:
                    np.frombuffer(buffer)[:] = function(*vectors)
            return 0

    callback = Callback()
    callback.construct("callback", {})
    return callback
