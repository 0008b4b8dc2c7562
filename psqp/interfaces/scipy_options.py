"""The `options` of `scipy.optimize.minimize`, translated into arguments of `solve`."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, final

import attrs

from psqp.model.differences import Differences
from psqp.model.validation import check_count, check_number

_LIMITS = {"maxiter": "max_iterations", "maxfev": "max_evaluations", "time_limit": "time_limit"}
"""Options, and what `solve` calls them."""
_USED = {
    *_LIMITS,
    "maxfun",
    "tol",
    "gtol",
    "ftol",
    "eps",
    "finite_diff_rel_step",
    "disp",
    "iprint",
    "verbose",
}
_IGNORED = {
    "barrier_tol",
    "factorization_method",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
    "initial_constr_penalty",
    "initial_tr_radius",
    "sparse_jacobian",
    "workers",
    "xtol",
}
"""These tune the insides of SLSQP and trust-constr, and change nothing about what is asked."""

_FTOL_RANGE = 1e-10, 1e-6
"""`ftol` bounds a change in f, which says little about optimality. It moves the tolerance only this far."""
_FINEST_TOL = 1e-12


@final
@attrs.frozen
class Options:
    """What the options ask for.

    Attributes:
        arguments: Keyword arguments for `solve`.
        differences: The steps for differences.
        summary: Whether to print how the run ended.
        unknown: The names of options that mean nothing here.
    """

    arguments: dict[str, Any]
    differences: Differences
    summary: bool
    unknown: list[str]


def read_options(options: Mapping[str, Any] | None, tol: float | None) -> Options:
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict; got {type(options).__name__}")
    options = options or {}
    given = {name: value for name, value in {"tol": tol, **options}.items() if value is not None}
    if "maxfun" in given:
        given.setdefault("maxfev", given["maxfun"])

    arguments: dict[str, Any] = {}
    for name, argument in _LIMITS.items():
        if name in given:
            check_number(name, given[name], "[0, inf]")
            if given[name] < float("inf"):
                arguments[argument] = given[name] if name == "time_limit" else int(given[name])
            elif name == "maxiter":
                arguments[argument] = sys.maxsize
    if "max_evaluations" in arguments:
        check_count("maxfev", arguments["max_evaluations"], 1)
    for name, (least, most) in (
        ("tol", (_FINEST_TOL, 1.0)),
        ("ftol", _FTOL_RANGE),
        ("gtol", (_FINEST_TOL, 1.0)),
    ):
        if name in given:
            check_number(name, given[name], "[0, inf)")
            arguments["tol"] = min(max(float(given[name]), least), most)

    level = max(given.get("verbose", 0), given.get("iprint", 1) if given.get("disp") else 0)
    if level >= 2:
        arguments["log"] = sys.stdout
    relative = given.get("finite_diff_rel_step")
    differences = Differences(
        relative_step=relative, absolute_step=given.get("eps") if relative is None else None
    )
    return Options(arguments, differences, level >= 1, sorted(set(options) - _USED - _IGNORED, key=str))


def in_terms_of_options(message: str) -> str:
    """A message of `solve`, with its arguments called by the names of the options."""
    for name, argument in _LIMITS.items():
        message = message.replace(argument, f"options['{name}']")
    return message
