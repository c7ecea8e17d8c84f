"""The output and the pictures subdivide the reference triangle and tetrahedron in the same way."""

from itertools import permutations, product

import numpy as np

# The vertices of each edge of a tetrahedron, in VTK's order. The first three edges are a triangle's.
EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))


def kuhn_simplices(dimension: int, degree: int) -> list[list[np.ndarray]]:
    """Return the degree^dimension positively oriented simplices that subdivide the reference simplex.

    Each is a list of its vertices, in integer coordinates: the reference ones times `degree`.
    Kuhn's triangulation of a grid of cubes fits the simplex degree ≥ y₁ ≥ y₂ ≥ … ≥ 0, which
    x_i = y_i − y_{i+1} shears back to the reference simplex.
    """
    unit_vectors = np.eye(dimension, dtype=int)
    first_two_swapped = [1, 0, *range(2, dimension + 1)]
    simplices = []
    for cube_corner in product(range(degree), repeat=dimension):
        # The vertices of a Kuhn simplex are a path across the cube, one step along each axis.
        for axes in permutations(range(dimension)):
            y = np.cumsum([cube_corner, *unit_vectors[list(axes)]], axis=0)
            x = -np.diff(y, axis=1, append=0)
            if (x >= 0).all():
                is_positive = np.linalg.det(x[1:] - x[0]) > 0
                simplices.append(list(x if is_positive else x[first_two_swapped]))
    return simplices
