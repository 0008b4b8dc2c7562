"""The bundled problems, by name. The small ones are stated in `problems.toml`."""

from __future__ import annotations

import functools
import math
import numbers
import tomllib
from importlib import resources
from typing import Any

from psqp.benchmark import scalable
from psqp.benchmark.example import Example
from psqp.benchmark.formulas import problem_from_formulas

_SCALABLE = {
    "control": scalable.control,
    "pde-control": scalable.pde_control,
    "disc-chain": scalable.disc_chain,
}
_SMALLEST_SIZE = 8
_HOCK_SCHITTKOWSKI = (
    "W. Hock and K. Schittkowski, Test Examples for Nonlinear Programming Codes, Springer, 1981."
)
GROUPS = ("equality", "inequality", "degenerate", "scalable")


def names(*groups: str) -> list[str]:
    """The names of the bundled problems in the given groups, or of them all.

    | Group | Problems |
    |---|---|
    | `"equality"` | the 24 Hock–Schittkowski problems of the paper's section 5, unshifted |
    | `"inequality"` | Hock–Schittkowski problems with inequality rows |
    | `"degenerate"` | small problems that each defeat one assumption or device of plain SQP |
    | `"scalable"` | sparse problems of any size |
    """
    members = {**_statements(), "scalable": _SCALABLE}
    for group in groups:
        if group not in GROUPS:
            raise ValueError(f"group must be one of {', '.join(GROUPS)}; got {group!r}")
    return [name for group in groups or GROUPS for name in members[group]]


def load(name: str, size: int | None = None, *, amplitude: float | None = None) -> Example:
    """A bundled problem, with exact first and second derivatives, a start and a known solution.

    Args:
        name: One of `names()`.
        size: For a scalable problem, the number of variables, which is rounded to fit its grid.
        amplitude: For a scalable problem, a parameter of its data, 1 by default. A value near 1 gives a
            neighbouring problem of the same shape, on which to try a warm start.
    """
    if name in _SCALABLE:
        return _load_scalable(name, size, amplitude)
    statements = {key: value for group in _statements().values() for key, value in group.items()}
    if name not in statements:
        raise ValueError(f"name must be one of {', '.join(names())}; got {name!r}")
    if size is not None or amplitude is not None:
        raise ValueError(f"size and amplitude apply only to {', '.join(_SCALABLE)}; got {name!r}")
    stated = statements[name]
    bounds = stated.get("lower", -math.inf), stated.get("upper", math.inf)
    problem = problem_from_formulas(stated["minimize"], stated["subject_to"], len(stated["start"]), bounds)
    source = f"{stated.get('source', _HOCK_SCHITTKOWSKI)} {stated.get('note', '')}".strip()
    return Example(name, problem, stated["start"], stated["solution"], stated["optimum"], source)


def _load_scalable(name: str, size: int | None, amplitude: float | None) -> Example:
    given: dict[str, Any] = {}
    if size is not None:
        if not isinstance(size, numbers.Integral) or size < _SMALLEST_SIZE:
            raise ValueError(f"size must be an integer of at least {_SMALLEST_SIZE}; got {size!r}")
        given["size"] = int(size)
    if amplitude is not None:
        if not isinstance(amplitude, numbers.Real) or not 0 < amplitude < math.inf:
            raise ValueError(f"amplitude must be a positive number; got {amplitude!r}")
        given["amplitude"] = float(amplitude)
    return _SCALABLE[name](**given)


@functools.cache
def _statements() -> dict[str, dict[str, Any]]:
    return tomllib.loads(resources.files("psqp.benchmark").joinpath("problems.toml").read_text("utf-8"))
