"""Iterative refinement of solutions from inexact factors."""

from __future__ import annotations

from collections.abc import Callable

from psqp.linalg.matrices import Vector, norm

TARGET = 1e-7
_STEPS = 8


def refined(
    product: Callable[[Vector], Vector], inverse: Callable[[Vector], Vector], rhs: Vector, weights: Vector
) -> tuple[Vector, float]:
    """Solve `product(x) = rhs`, and return x with its weighted residual relative to `rhs`.

    The corrections are combined by generalized conjugate residuals. Plain refinement stalls when a
    few eigenvalues are smaller than the regularization in `inverse`, as on fine discretizations.
    """
    solution = inverse(rhs)
    residual = weights * (rhs - product(solution))
    size, error = norm(weights * rhs), norm(residual)
    basis: list[tuple[Vector, Vector]] = []
    while error > TARGET * size and len(basis) < _STEPS:
        direction = inverse(residual / weights)
        image = weights * product(direction)
        for old_direction, old_image in basis:
            overlap = old_image.dot(image)
            direction -= overlap * old_direction
            image -= overlap * old_image
        length = norm(image)
        if not length > 0:
            break
        direction /= length
        image /= length
        basis.append((direction, image))
        share = image.dot(residual)
        solution += share * direction
        residual -= share * image
        error = norm(residual)
    return solution, error / size if size else 0.0
