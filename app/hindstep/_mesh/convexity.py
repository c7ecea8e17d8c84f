"""Whether a mesh is one of a convex domain."""

from __future__ import annotations

import basix
import numpy as np

from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.rows import chunks

# How deep under the convex hull the boundary may lie, in facet diameters. The nodes of a convex
# body's mesh are on the hull, but flat facets on a curved surface make shallow valleys between them.
NODE_DEPTH, FACET_DEPTH = 0.002, 0.06


def is_convex(mesh: MeshArrays, boundary: np.ndarray) -> bool | None:
    """None for a curve that is not straight and a surface that is not flat."""
    cell = mesh.cell
    points = mesh.points - mesh.points.mean(axis=0)
    points /= abs(points).max()
    if points.shape[1] > cell.dimension:
        points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        if abs(points[:, cell.dimension :]).max() > 1e-6:
            return None
        points = points[:, : cell.dimension]
    if cell.dimension == 1 or not len(boundary):
        return len(boundary) == 2

    parts = [_facets(mesh, points, boundary, local) for local in range(len(cell.topology[-2]))]
    numbers, centres, normals = (np.concatenate(part) for part in zip(*parts, strict=True))
    diameters = 2 * np.linalg.norm(points[numbers] - centres[:, None], axis=2).max(axis=1)
    unique, first = np.unique(numbers, return_index=True)
    nodes = points[unique]
    # A small convex mesh is recognised without the cost of importing Qhull.
    if len(nodes) * len(centres) < 2e7 and all(
        ((nodes @ normals[p].T).max(axis=0) < (centres[p] * normals[p]).sum(axis=1) + 1e-9).all()
        for p in chunks(len(centres), 256)
    ):
        return True
    slack = np.concatenate([FACET_DEPTH * diameters, NODE_DEPTH * diameters[first // numbers.shape[1]]])
    directions = np.vstack(
        [normals, nodes / np.maximum(np.linalg.norm(nodes, axis=1, keepdims=True), 1e-300)]
    )
    # The constant allows for coordinates that were saved in single precision.
    return _all_outside(nodes, np.vstack([centres, nodes]) + (slack[:, None] + 1e-6) * directions)


def _facets(mesh: MeshArrays, points: np.ndarray, boundary: np.ndarray, local: int) -> tuple[np.ndarray, ...]:
    """The nodes, centres and outward normals of the boundary facets with one local number."""
    cell = mesh.cell
    owners, numbers = np.divmod(boundary, len(cell.topology[-2]))
    cells = mesh.cells[owners[numbers == local]]
    at = cell.element.points[cell.topology[-2][local]].mean(axis=0, keepdims=True)
    transposed = cell.tangents(points[cells], at)[..., 0].transpose(2, 0, 1)
    normals = np.linalg.inv(transposed) @ basix.cell.facet_outward_normals(basix.CellType[cell.name])[local]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return cells[:, cell.closure(cell.dimension - 1)[local]], cell.values(at)[0] @ points[cells], normals


def _all_outside(nodes: np.ndarray, probes: np.ndarray) -> bool:
    """Whether no probe lies in the convex hull of the nodes."""
    from scipy.spatial import ConvexHull, KDTree

    hull = ConvexHull(nodes)
    planes, first = np.unique(hull.equations.round(12), axis=0, return_index=True)
    probes = np.column_stack([probes, np.ones(len(probes))])
    # A nearby plane settles most probes, which keeps the cost from growing quadratically.
    _, near = KDTree(nodes[hull.simplices[first]].mean(axis=1)).query(probes[:, :-1], k=3)
    probes = probes[(planes[near] * probes[:, None]).sum(axis=2).max(axis=1) <= 0]
    return all((probes[p] @ planes.T).max(axis=1).min() > 0 for p in chunks(len(probes), 128))
