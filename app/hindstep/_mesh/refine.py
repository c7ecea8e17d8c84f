"""Refine a whole mesh uniformly, keeping its regions and its curved geometry."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from hindstep._mesh.arrays import EncodedRegion, MeshArrays
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.rows import number_sets


def subdivide(mesh: MeshArrays, divisions: int) -> MeshArrays:
    """Return the mesh with every edge cut into `divisions` pieces. A cell's children are consecutive.

    The nodes of the children form a lattice in the reference cell, which is mapped into every cell.
    """
    if divisions == 1:
        return mesh
    reference_cell = mesh.reference_cell
    lattice, children, weights = _reference_lattice(reference_cell, divisions)

    node_numbers = _number_nodes(mesh.cells[:, : reference_cell.vertex_count], weights.astype(np.int64))
    points = np.empty((node_numbers.max() + 1, mesh.points.shape[1]))
    origins = mesh.points[mesh.cells[:, :1]]
    shape_functions = reference_cell.shape_functions(lattice)
    points[node_numbers] = origins + shape_functions @ (mesh.points[mesh.cells] - origins)

    regions = _subdivide_regions(mesh, children, weights)
    cells = node_numbers[:, children].reshape(-1, children.shape[1])
    return replace(mesh, points=points, cells=cells, regions=regions)


def _reference_lattice(
    reference_cell: ReferenceCell, divisions: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Subdivide the reference cell, and return three arrays that describe the lattice of its nodes.

    - The reference coordinates of the lattice points, with shape (lattice points, dimension).
    - The lattice points of each child, with shape (children, nodes per cell).
    - The weights of the lattice points on the parent's vertices, with shape (lattice points, vertices).
      They are the linear shape functions, scaled to whole numbers so that they compare exactly.
    """
    linear_cell = ReferenceCell(reference_cell.name)
    steps = divisions * reference_cell.degree  # lattice intervals along an edge
    node_weights = linear_cell.shape_functions(reference_cell.element.points)
    # These are indexed by child, node and coordinate, in units of 1/steps.
    child_nodes = node_weights @ _child_vertices(reference_cell, divisions) * reference_cell.degree
    child_nodes = np.rint(child_nodes).astype(np.int64)

    grid_shape = (steps + 1,) * reference_cell.dimension
    grid_indices, children = np.unique(
        np.ravel_multi_index(tuple(child_nodes.T), grid_shape).T, return_inverse=True
    )
    lattice = np.column_stack(np.unravel_index(grid_indices, grid_shape)) / steps
    denominator = steps if reference_cell.is_simplex else steps**reference_cell.dimension
    weights = np.rint(linear_cell.shape_functions(lattice) * denominator)
    return lattice, children.reshape(child_nodes.shape[:2]), weights


def _child_vertices(reference_cell: ReferenceCell, divisions: int) -> np.ndarray:
    """Return the vertices of the children of the reference cell, in units of 1/divisions.

    The result has shape (children, vertices, dimension).
    """
    dimension = reference_cell.dimension
    box_origins = np.indices((divisions,) * dimension).reshape(dimension, -1).T
    if not reference_cell.is_simplex:
        unit_box = np.rint(ReferenceCell(reference_cell.name).element.points).astype(np.int64)
        return box_origins[:, None] + unit_box

    # Use Freudenthal's triangulation of divisions ≥ a ≥ b ≥ c ≥ 0, whose simplices do not degenerate.
    # Each is a walk from the origin of a box to its opposite corner, along the axes in some order.
    box_origins = box_origins[(np.diff(box_origins) <= 0).all(axis=1)]
    walk = np.tri(dimension + 1, dimension, -1, dtype=np.int64)
    axis_orders = itertools.permutations(range(dimension))
    simplices = np.concatenate([box_origins[:, None] + walk[:, axes] for axes in axis_orders])
    # (a, b, c) ↦ (a − b, b − c, c) leads to the reference simplex. Drop the simplices outside it.
    simplices = -np.diff(simplices, append=0)
    simplices = simplices[(simplices >= 0).all(axis=(1, 2))]
    # Viewers add up signed volumes, so children keep their parent's orientation.
    is_mirrored = np.linalg.det(simplices[:, 1:] - simplices[:, :1]) < 0
    simplices[is_mirrored, :2] = simplices[is_mirrored, 1::-1]
    return simplices


def _number_nodes(cell_vertices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the node number of each lattice point in each cell, with shape (cells, lattice points).

    Neighbouring cells recognise a shared node by its weights on their common vertices.
    """
    cell_count, vertices_per_cell = cell_vertices.shape
    node_numbers = np.empty((cell_count, len(weights)), np.int64)
    # A point at a vertex has one nonzero weight, a point inside an edge has two, and so on.
    support_sizes = np.count_nonzero(weights, axis=1)
    node_count = 0
    for support_size in np.unique(support_sizes):
        lattice_points = np.flatnonzero(support_sizes == support_size)
        if support_size == vertices_per_cell:  # no neighbour shares the interior points
            new_numbers = np.arange(cell_count * len(lattice_points))
        else:
            rows, local_vertices = np.nonzero(weights[lattice_points])
            distinct_weights, weight_numbers = np.unique(
                weights[lattice_points[rows], local_vertices], return_inverse=True
            )
            # One integer stands for a pair of a vertex and a weight, and a set of those for a node.
            pairs = cell_vertices[:, local_vertices] * len(distinct_weights) + weight_numbers
            new_numbers = number_sets(pairs.reshape(-1, support_size))[1]
            del pairs  # it is as large as the refined mesh
        node_numbers[:, lattice_points] = node_count + new_numbers.reshape(cell_count, -1)
        node_count += int(new_numbers.max()) + 1
    return node_numbers


def _subdivide_regions(mesh: MeshArrays, children: np.ndarray, weights: np.ndarray) -> list[EncodedRegion]:
    """Return the regions of the mesh with each entity replaced by the entities that it is cut into."""
    child_codes_by_dimension = {
        dimension: _child_entity_codes(mesh.reference_cell, dimension, children, weights)
        for dimension in {region.dimension for region in mesh.regions}
    }
    regions = []
    for region in mesh.regions:
        child_codes = child_codes_by_dimension[region.dimension]
        entities_per_cell = len(child_codes)
        parent_cells, local_entities = np.divmod(region.codes, entities_per_cell)
        codes = parent_cells[:, None] * len(children) * entities_per_cell + child_codes[local_entities]
        regions.append(replace(region, codes=np.sort(codes.ravel())))
    return regions


def _child_entity_codes(
    reference_cell: ReferenceCell, dimension: int, children: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return a row for each entity of the reference cell: the codes of the child entities that tile it."""
    entity_vertices = reference_cell.topology[dimension]
    child_entities = children[:, entity_vertices].reshape(-1, entity_vertices.shape[1])
    rows = []
    for vertices in entity_vertices:
        # A lattice point lies on the entity if it has no weight on any other vertex.
        on_entity = ~np.delete(weights, vertices, axis=1).any(axis=1)
        codes = np.flatnonzero(on_entity[child_entities].all(axis=1))
        first_rows, _ = number_sets(child_entities[codes])  # children share entities: keep each once
        rows.append(codes[first_rows])
    return np.array(rows)
