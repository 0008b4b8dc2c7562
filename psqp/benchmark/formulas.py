"""Turn a small problem, written as formulas in x1, x2, ..., into functions with exact derivatives.

A formula is a Python expression. It is differentiated as text and compiled once, so that an
evaluation costs what the same derivative costs when it is written out.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from psqp.model.problem import Problem

_NAMES = {name: getattr(math, name) for name in ("sin", "cos", "log", "sqrt", "pi")}
_SLOPES = {"sin": "cos({})", "cos": "-sin({})", "log": "1 / ({})", "sqrt": "0.5 / sqrt({})"}


def problem_from_formulas(
    objective: str, rows: Sequence[str], n: int, bounds: tuple[ArrayLike, ArrayLike]
) -> Problem:
    """The problem in `n` variables whose rows read like `x1*x2 >= 25`, with a number on the right."""
    bodies, lower, upper = zip(*map(_split, rows), strict=True)
    x = [f"x{j + 1}" for j in range(n)]
    y = [f"y{i + 1}" for i in range(len(rows))]
    lagrangian = _sum(objective, *map(_product, y, bodies))

    def gradient(formula: str) -> list[str]:
        tree = ast.parse(formula, mode="eval").body
        return [_derivative(tree, variable) for variable in x]

    def jacobian(formulas: Sequence[str]) -> list[str]:
        return [entry for formula in formulas for entry in gradient(formula)]

    return Problem(
        objective=_Compiled(x, [objective], ()),
        gradient=_Compiled(x, gradient(objective), (n,)),
        constraints=_Compiled(x, bodies, (len(y),)),
        jacobian=_Compiled(x, jacobian(bodies), (len(y), n)),
        hessian=_Compiled(x + y, jacobian(gradient(lagrangian)), (n, n)),
        constraint_bounds=(lower, upper),
        bounds=bounds,
    )


@final
class _Compiled:
    """An array of formulas as a function of vectors. It is NaN where any formula is undefined."""

    def __init__(self, variables: Sequence[str], entries: Sequence[str], shape: tuple[int, ...]) -> None:
        self._definition = variables, entries, shape
        self._shape = shape
        self._entries = eval(f"lambda {', '.join(variables)}: [{', '.join(entries)}]", dict(_NAMES))

    def __call__(self, x: ArrayLike, y: ArrayLike = ()) -> Any:
        arguments = np.asarray(x, float).tolist() + np.asarray(y, float).tolist()
        try:
            entries = self._entries(*arguments)
        except (ArithmeticError, ValueError):
            entries = [math.nan] * math.prod(self._shape)
        return np.array(entries, float).reshape(self._shape) if self._shape else float(entries[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Compiled, self._definition


def _split(row: str) -> tuple[str, float, float]:
    """A row's left side, and its lower and upper limits."""
    match ast.parse(row, mode="eval").body:
        case ast.Compare(body, [ast.Eq() | ast.GtE() | ast.LtE() as sense], [right]):
            limit = float(ast.literal_eval(right))
            lower = -math.inf if isinstance(sense, ast.LtE) else limit
            upper = math.inf if isinstance(sense, ast.GtE) else limit
            return ast.unparse(body), lower, upper
    raise ValueError(f"a row must compare a formula with a number by ==, >= or <=; got {row!r}")


def _derivative(tree: ast.expr, variable: str) -> str:
    def d(branch: ast.expr) -> str:
        return _derivative(branch, variable)

    text = ast.unparse
    match tree:
        case ast.Constant():
            return "0"
        case ast.Name(name):
            return "1" if name == variable else "0"
        case ast.UnaryOp(ast.USub(), u):
            return _product("-1", d(u))
        case ast.BinOp(u, ast.Add(), v):
            return _sum(d(u), d(v))
        case ast.BinOp(u, ast.Sub(), v):
            return _sum(d(u), _product("-1", d(v)))
        case ast.BinOp(u, ast.Mult(), v):
            return _sum(_product(d(u), text(v)), _product(text(u), d(v)))
        case ast.BinOp(u, ast.Div(), v):
            return _sum(_product(d(u), f"1 / ({text(v)})"), _product(f"-({text(tree)}) / ({text(v)})", d(v)))
        case ast.BinOp(u, ast.Pow(), ast.Constant(int(k))) if k >= 2:
            return _product(str(k), text(u) if k == 2 else f"({text(u)}) ** {k - 1}", d(u))
        case ast.Call(ast.Name(name), [u]) if name in _SLOPES:
            return _product(_SLOPES[name].format(text(u)), d(u))
    raise ValueError(f"no rule differentiates {text(tree)!r}")


def _sum(*terms: str) -> str:
    return " + ".join(term for term in terms if term != "0") or "0"


def _product(*factors: str) -> str:
    if "0" in factors:
        return "0"
    return " * ".join(f"({factor})" for factor in factors if factor != "1") or "1"
