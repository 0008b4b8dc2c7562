"""Problems from CasADi expressions."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any, Literal, final

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from psqp._extras import require
from psqp.interfaces.parameters import Parametrized, checked_parameters
from psqp.model.problem import Problem


def from_casadi(
    nlp: Mapping[str, Any],
    *,
    constraint_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    parameters: ArrayLike | None = None,
    hessian: bool = True,
) -> Problem:
    """A problem with exact, sparse derivatives, from the dictionary that `casadi.nlpsol` takes.

    The problem can be pickled, and shared between threads. Its multipliers have the signs of CasADi's
    `lam_g` and `lam_x`.

    Args:
        nlp: `SX` or `MX` expressions: the variables `x` and, each optional, the objective `f`, the
            constraints `g` and the parameters `p`. Matrices `x` and `g` are read column by column.
        constraint_bounds: `(lbg, ubg)`, as for `Problem`.
        bounds: `(lbx, ubx)`, as for `Problem`.
        parameters: The value of `p`. `with_parameters` changes it cheaply.
        hessian: Whether to derive the Hessian of the Lagrangian, which a quasi-Newton method does without.

    Raises:
        ImportError: If CasADi, the `casadi` extra, is not installed.
    """
    ca = require("casadi", "casadi")
    x, p, f, g = _expressions(ca, nlp)
    if p.numel() and parameters is None:
        raise ValueError(f"parameters must give the {p.numel()} values of nlp['p'], but is None.")
    if not p.numel() and parameters is not None and np.size(parameters):
        raise ValueError("parameters must be None, because nlp has no 'p'.")
    values = None
    if parameters is not None and p.numel():
        values = checked_parameters(parameters, (p.numel(),) if p.is_vector() else p.shape)

    def compiled(name: str, inputs: list[Any], output: Any, kind: _Kind) -> Any:
        inputs = inputs if values is None else [*inputs, p]
        output = output if kind == "matrix" else ca.densify(output)
        function = ca.Function(name, inputs, [output], {"allow_free": True})
        if function.has_free():
            raise ValueError(f"nlp must hold every symbol in 'x' or 'p', but lacks {function.get_free()}.")
        return (
            _Buffered(function, kind) if values is None else Parametrized(_Buffered(function, kind), values)
        )

    functions = {
        "objective": compiled("objective", [x], f, "scalar"),
        "gradient": compiled("gradient", [x], ca.gradient(f, x), "vector"),
    }
    if g.numel():
        functions["constraints"] = compiled("constraints", [x], g, "vector")
        functions["jacobian"] = compiled("jacobian", [x], ca.jacobian(g, x), "matrix")
    if hessian:
        y = type(x).sym("y", g.numel())
        functions["hessian"] = compiled("hessian", [x, y], ca.hessian(f + ca.dot(y, g), x)[0], "matrix")
    return Problem(**functions, constraint_bounds=constraint_bounds, bounds=bounds)


def _expressions(ca: Any, nlp: Mapping[str, Any]) -> tuple[Any, Any, Any, Any]:
    """x, p, f and g, checked, and all of one symbolic type."""
    if not isinstance(nlp, Mapping):
        raise TypeError(f"nlp must be a dict of CasADi expressions, but is a {type(nlp).__name__}.")
    if "x" not in nlp or not set(nlp) <= {"x", "p", "f", "g"}:
        raise ValueError(f"nlp must have the key 'x' and may have 'f', 'g' and 'p', but has {list(nlp)}.")
    symbolic = type(nlp["x"])
    if symbolic not in (ca.SX, ca.MX):
        raise TypeError(f"nlp['x'] must be an SX or MX symbol, but is a {symbolic.__name__}.")

    def read(key: str, default: Any) -> Any:
        try:
            return symbolic(nlp.get(key, default))
        except NotImplementedError as error:  # CasADi's word for an argument of the wrong type
            raise TypeError(
                f"nlp[{key!r}] must be one {symbolic.__name__} expression, as nlp['x'] is, "
                f"but is a {type(nlp[key]).__name__}."
            ) from error

    x, p, f, g = nlp["x"], read("p", symbolic(0, 1)), read("f", 0.0), read("g", symbolic(0, 1))
    for key, symbol in (("x", x), ("p", p)):
        if not (symbol.is_valid_input() and symbol.is_dense()):
            raise ValueError(f"nlp[{key!r}] must be dense and purely symbolic, but is {symbol}.")
    if f.numel() != 1:
        raise ValueError(f"nlp['f'] must be a scalar, but has shape {f.shape}.")
    return ca.vec(x), p, ca.densify(f), ca.densify(ca.vec(g))


_Kind = Literal["scalar", "vector", "matrix"]


@final
class _Buffered:
    """A CasADi function with one output, which reads and writes NumPy arrays with no `DM` between."""

    def __init__(self, function: Any, kind: _Kind) -> None:
        self._function, self._kind = function, kind
        pattern = function.sparsity_out(0)
        self._shape = pattern.shape
        self._pattern = np.array(pattern.row(), dtype=np.int32), np.array(pattern.colind(), dtype=np.int32)
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(pattern.nnz())
        self._lock = threading.Lock()
        self._buffer, self._run = function.buffer()
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: ArrayLike) -> Any:
        with self._lock:
            for i, (array, argument) in enumerate(zip(self._inputs, arguments, strict=True)):
                entries = np.ravel(argument, order="F")
                if entries.size != array.size:
                    name = "xy"[i]
                    raise ValueError(f"{name} must have {array.size} entries, but has {entries.size}.")
                array[:] = entries
            self._run()
            values = np.full_like(self._output, np.nan) if self._buffer.ret() else self._output.copy()
        if self._kind == "matrix":
            rows, starts = self._pattern
            return sp.csc_array((values, rows.copy(), starts.copy()), shape=self._shape)
        return values if self._kind == "vector" else float(values[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Buffered, (self._function, self._kind)
