"""The disk and the ball: a hexagon or an icosahedron, subdivided and then rounded."""

from __future__ import annotations

import itertools

import numpy as np

from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.reference import Cell
from hindstep._mesh.refine import subdivide
from hindstep._mesh.rows import number_sets

SECTORS = {2: 6, 3: 20}


def ball_arrays(dimension: int, radius: float, layers: int) -> MeshArrays:
    """Second-order simplices, `layers` from the centre to the surface, where alone they are curved."""
    corners = _corners(dimension)
    sides = [
        side if np.linalg.det(corners[list(side)]) > 0 else side[::-1]
        for side in itertools.combinations(range(len(corners)), dimension)
        if all(corners[a] @ corners[b] > 0.4 for a, b in itertools.combinations(side, 2))
    ]
    cell = Cell("triangle" if dimension == 2 else "tetrahedron")
    # A last coordinate, 0 at the centre and 1 on the surface, tells each new node its depth.
    points = np.vstack([np.column_stack([corners, np.ones(len(corners))]), np.zeros(dimension + 1)])
    fine = subdivide(MeshArrays(cell, points, np.array([(len(corners), *side) for side in sides])), layers)
    flat, level = fine.points[:, :-1], np.rint(fine.points[:, -1:] * layers) / layers
    lengths = np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    vertices = flat * (1 - level + level**2 / lengths)

    edges = fine.cells[:, cell.topology[1]].reshape(-1, 2)
    first, numbers = number_sets(edges)
    middles = vertices[edges[first]].mean(axis=1)
    outer = (level[edges[first], 0] == 1).all(axis=1)
    middles[outer] /= np.linalg.norm(middles[outer], axis=1, keepdims=True)
    cells = np.hstack([fine.cells, len(vertices) + numbers.reshape(len(fine.cells), -1)])
    return MeshArrays(Cell(cell.name, 2), radius * np.vstack([vertices, middles]), cells, convex=True)


def _corners(dimension: int) -> np.ndarray:
    if dimension == 2:
        angles = np.arange(6) * np.pi / 3
        return np.column_stack([np.cos(angles), np.sin(angles)])
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], shift) for a in (-1, 1) for b in (-1, 1) for shift in range(3)]
    return np.array(corners) / np.hypot(1, golden)
