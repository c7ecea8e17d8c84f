"""Mesh the disk and the ball by subdividing a hexagon or an icosahedron and then rounding it."""

from __future__ import annotations

import itertools

import numpy as np

from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.refine import subdivide
from hindstep._mesh.rows import number_sets

COARSE_CELL_COUNTS = {2: 6, 3: 20}  # by dimension: one cell for each facet of the polytope
# The cosine between adjacent corners is 0.5 in the hexagon and 0.447 in the icosahedron.
# Between any others it is negative.
ADJACENT_COSINE = 0.4


def ball_arrays(dimension: int, radius: float, layers: int) -> MeshArrays:
    """Return a mesh of second-order simplices, with `layers` of them from the centre to the surface.

    Only the edges on the surface are curved.
    """
    fine = subdivide(_coarse_mesh(dimension), layers)
    polytope_points = fine.points[:, :-1]
    levels = np.rint(fine.points[:, -1:] * layers) / layers
    lengths = np.maximum(np.linalg.norm(polytope_points, axis=1, keepdims=True), 1e-300)
    # Blend the polytope, which is kept near the centre, with the sphere, which is reached at level 1.
    vertices = polytope_points * (1 - levels + levels**2 / lengths)

    edges = fine.cells[:, fine.reference_cell.topology[1]].reshape(-1, 2)
    first_rows, edge_numbers = number_sets(edges)
    midpoints = vertices[edges[first_rows]].mean(axis=1)
    on_surface = (levels[edges[first_rows], 0] == 1).all(axis=1)
    midpoints[on_surface] /= np.linalg.norm(midpoints[on_surface], axis=1, keepdims=True)

    cells = np.hstack([fine.cells, len(vertices) + edge_numbers.reshape(len(fine.cells), -1)])
    points = radius * np.vstack([vertices, midpoints])
    return MeshArrays(ReferenceCell(fine.reference_cell.name, 2), points, cells, convex=True)


def _coarse_mesh(dimension: int) -> MeshArrays:
    """Return the positively oriented simplices that join the centre to the facets of the polytope.

    The points have an extra, last coordinate: the level, which is 0 at the centre and 1 on the surface.
    Subdivision interpolates it, and so tells each new node its depth.
    """
    corners = _polytope_corners(dimension)
    centre_node = len(corners)
    cells = []
    for facet in itertools.combinations(range(len(corners)), dimension):
        if all(corners[a] @ corners[b] > ADJACENT_COSINE for a, b in itertools.combinations(facet, 2)):
            oriented_facet = facet if np.linalg.det(corners[list(facet)]) > 0 else facet[::-1]
            cells.append((centre_node, *oriented_facet))
    surface_points = np.column_stack([corners, np.ones(len(corners))])
    points = np.vstack([surface_points, np.zeros(dimension + 1)])
    reference_cell = ReferenceCell("triangle" if dimension == 2 else "tetrahedron")
    return MeshArrays(reference_cell, points, np.array(cells))


def _polytope_corners(dimension: int) -> np.ndarray:
    """Return the corners of the regular hexagon or icosahedron, as rows of unit length."""
    if dimension == 2:
        angles = np.arange(6) * np.pi / 3
        return np.column_stack([np.cos(angles), np.sin(angles)])
    golden_ratio = (1 + 5**0.5) / 2
    corners = [
        np.roll([0, y_sign, z_sign * golden_ratio], shift)
        for y_sign, z_sign, shift in itertools.product((-1, 1), (-1, 1), range(3))
    ]
    return np.array(corners) / np.hypot(1, golden_ratio)
