"""Rows as aligned text and as CSV."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable, Sequence

_FORMULA_OPENERS = ("=", "+", "-", "@", "\t", "\r")


def aligned(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """A plain-text table whose first `labels` columns are flush left, and the others flush right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = "  ".join(f"{{:{'<' if j < labels else '>'}{width}}}" for j, width in enumerate(widths))
    return "\n".join(layout.format(*line).rstrip() for line in lines)


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in (header, *rows))


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_OPENERS) else cell
