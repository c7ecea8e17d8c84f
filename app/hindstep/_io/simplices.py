"""The reference triangle and tetrahedron, as the output and the pictures cut them up."""

from itertools import permutations, product

import numpy as np

EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))  # in VTK's order


def kuhn_simplices(dimension: int, degree: int) -> list[list[np.ndarray]]:
    """Kuhn's triangulation of a cube fits the simplex degree ≥ y₁ ≥ y₂ ≥ … ≥ 0, which is sheared back."""
    pieces = []
    for at, axes in product(product(range(degree), repeat=dimension), permutations(range(dimension))):
        y = np.cumsum([at, *np.eye(dimension, dtype=int)[list(axes)]], axis=0)
        x = -np.diff(y, axis=1, append=0)
        if (x >= 0).all():
            pieces.append(list(x if np.linalg.det(x[1:] - x[0]) > 0 else x[[1, 0, *range(2, dimension + 1)]]))
    return pieces
