"""Decide whether a mesh approximates a convex domain."""

from __future__ import annotations

import basix
import numpy as np

from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.rows import chunks

# How deep under the convex hull the boundary may lie, in facet diameters. The nodes of a convex
# body's mesh are on the hull, but flat facets on a curved surface make shallow valleys between them.
NODE_DEPTH = 0.002
FACET_DEPTH = 0.06
# These are relative to the size of the domain.
SINGLE_PRECISION_TOLERANCE = 1e-6  # allows for coordinates that were saved in single precision
HALF_SPACE_TOLERANCE = 1e-9
# Up to this many pairs of a node and a facet, testing them all is cheaper than importing Qhull.
MAX_DIRECT_PAIRS = 2e7


def is_convex(mesh: MeshArrays, boundary_codes: np.ndarray) -> bool | None:
    """Return whether the domain is convex, given the entity codes of its boundary facets.

    Return None for a curve that is not straight and for a surface that is not flat.
    """
    reference_cell = mesh.reference_cell
    points = _normalized_points(mesh)
    if points is None:
        return None
    if reference_cell.dimension == 1 or not len(boundary_codes):
        return len(boundary_codes) == 2

    facet_nodes, centres, normals = _boundary_geometry(mesh, points, boundary_codes)
    diameters = 2 * np.linalg.norm(points[facet_nodes] - centres[:, None], axis=2).max(axis=1)
    boundary_nodes, first_positions = np.unique(facet_nodes, return_index=True)
    node_points = points[boundary_nodes]
    is_small = len(node_points) * len(centres) < MAX_DIRECT_PAIRS
    if is_small and _all_behind_facets(node_points, centres, normals):
        return True

    # Push the facet centres and the nodes outwards by the depth allowed. All must then leave the hull.
    first_facets = first_positions // facet_nodes.shape[1]
    depths = np.concatenate([FACET_DEPTH * diameters, NODE_DEPTH * diameters[first_facets]])
    radii = np.maximum(np.linalg.norm(node_points, axis=1, keepdims=True), 1e-300)
    directions = np.vstack([normals, node_points / radii])
    return _all_outside_hull(
        node_points,
        probes=np.vstack([centres, node_points])
        + (depths[:, None] + SINGLE_PRECISION_TOLERANCE) * directions,
    )


def _normalized_points(mesh: MeshArrays) -> np.ndarray | None:
    """Return the points centred, scaled to unit size and with as many coordinates as the cells' dimension.

    Return None if they do not lie in a line or a plane of that dimension.
    """
    dimension = mesh.reference_cell.dimension
    points = mesh.points - mesh.points.mean(axis=0)
    points /= abs(points).max()
    if points.shape[1] <= dimension:
        return points
    principal_axes = np.linalg.eigh(points.T @ points)[1][:, ::-1]
    points = points @ principal_axes
    if abs(points[:, dimension:]).max() > SINGLE_PRECISION_TOLERANCE:
        return None
    return points[:, :dimension]


def _boundary_geometry(
    mesh: MeshArrays, points: np.ndarray, boundary_codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the node numbers, the centres and the outward unit normals of the boundary facets.

    Each has one row per facet. The coordinates come from `points`, not from the mesh.
    """
    reference_cell = mesh.reference_cell
    reference_normals = basix.cell.facet_outward_normals(basix.CellType[reference_cell.name])
    local_nodes = reference_cell.entity_nodes(reference_cell.dimension - 1)
    cell_indices, local_facets = np.divmod(boundary_codes, len(reference_cell.facet_vertices))
    nodes, centres, normals = [], [], []
    for local_facet, vertices in enumerate(reference_cell.facet_vertices):
        cells = mesh.cells[cell_indices[local_facets == local_facet]]
        reference_centre = reference_cell.element.points[vertices].mean(axis=0, keepdims=True)
        # Normals transform with the inverse transpose of the Jacobian.
        transposes = reference_cell.jacobians(points[cells], reference_centre)[..., 0].transpose(2, 0, 1)
        outward = np.linalg.inv(transposes) @ reference_normals[local_facet]
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        nodes.append(cells[:, local_nodes[local_facet]])
        centres.append(reference_cell.shape_functions(reference_centre)[0] @ points[cells])
        normals.append(outward)
    return np.concatenate(nodes), np.concatenate(centres), np.concatenate(normals)


def _all_behind_facets(points: np.ndarray, centres: np.ndarray, normals: np.ndarray) -> bool:
    """Return whether every point lies on the inner side of the tangent plane of every facet."""
    for chunk in chunks(len(centres), 256):
        farthest = (points @ normals[chunk].T).max(axis=0)
        plane_offsets = (centres[chunk] * normals[chunk]).sum(axis=1)
        if not (farthest < plane_offsets + HALF_SPACE_TOLERANCE).all():
            return False
    return True


def _all_outside_hull(points: np.ndarray, probes: np.ndarray) -> bool:
    """Return whether every probe lies outside the convex hull of the points."""
    from scipy.spatial import ConvexHull, KDTree

    hull = ConvexHull(points)
    planes, first_simplices = np.unique(hull.equations.round(12), axis=0, return_index=True)
    # In homogeneous coordinates, a probe times a plane is its height above that plane.
    probes = np.column_stack([probes, np.ones(len(probes))])
    # A nearby plane settles most probes, which keeps the cost from growing quadratically.
    plane_centres = points[hull.simplices[first_simplices]].mean(axis=1)
    _, nearby_planes = KDTree(plane_centres).query(probes[:, :-1], k=3)
    is_unsettled = (planes[nearby_planes] * probes[:, None]).sum(axis=2).max(axis=1) <= 0
    probes = probes[is_unsettled]
    return all((probes[chunk] @ planes.T).max(axis=1).min() > 0 for chunk in chunks(len(probes), 128))
