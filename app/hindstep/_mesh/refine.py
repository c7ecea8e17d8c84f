"""Uniform refinement of a whole mesh, which keeps its regions and its curved geometry."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.reference import Cell
from hindstep._mesh.rows import number_sets


def subdivide(mesh: MeshArrays, parts: int) -> MeshArrays:
    """Cut every edge into `parts`. The children of a cell are consecutive."""
    if parts == 1:
        return mesh
    cell, linear = mesh.cell, Cell(mesh.cell.name)
    steps = parts * cell.degree
    nodes = np.rint(linear.values(cell.element.points) @ _children(cell, parts) * cell.degree).astype(
        np.int64
    )
    shape = (steps + 1,) * cell.dimension
    flat, children = np.unique(np.ravel_multi_index(tuple(nodes.T), shape).T, return_inverse=True)
    children = children.reshape(nodes.shape[:2])
    lattice = np.column_stack(np.unravel_index(flat, shape)) / steps
    weights = np.rint(linear.values(lattice) * steps ** (1 if cell.is_simplex else cell.dimension))

    numbers = _number_nodes(mesh.cells[:, : cell.vertices], weights.astype(np.int64))
    points = np.empty((numbers.max() + 1, mesh.points.shape[1]))
    origins = mesh.points[mesh.cells[:, :1]]
    points[numbers] = origins + cell.values(lattice) @ (mesh.points[mesh.cells] - origins)

    tables = {d: _child_entities(cell, d, children, weights) for d in {r.dimension for r in mesh.regions}}
    regions = []
    for region in mesh.regions:
        table = tables[region.dimension]
        parents, entities = np.divmod(region.codes, len(table))
        codes = parents[:, None] * len(children) * len(table) + table[entities]
        regions.append(replace(region, codes=np.sort(codes.ravel())))
    return replace(
        mesh, points=points, cells=numbers[:, children].reshape(-1, children.shape[1]), regions=regions
    )


def _children(cell: Cell, parts: int) -> np.ndarray:
    """The vertices of the children of the reference cell, in units of 1/parts."""
    dimension = cell.dimension
    boxes = np.indices((parts,) * dimension).reshape(dimension, -1).T
    if not cell.is_simplex:
        return boxes[:, None] + np.rint(Cell(cell.name).element.points).astype(np.int64)
    # Freudenthal's triangulation of parts ≥ a ≥ b ≥ c ≥ 0, whose simplices do not degenerate.
    boxes = boxes[(np.diff(boxes) <= 0).all(axis=1)]
    walks = np.tri(dimension + 1, dimension, -1, dtype=np.int64)
    simplices = np.concatenate(
        [boxes[:, None] + walks[:, p] for p in itertools.permutations(range(dimension))]
    )
    simplices = -np.diff(simplices, append=0)
    simplices = simplices[(simplices >= 0).all(axis=(1, 2))]
    # Viewers add up signed volumes, so children keep their parent's orientation.
    mirrored = np.linalg.det(simplices[:, 1:] - simplices[:, :1]) < 0
    simplices[mirrored, :2] = simplices[mirrored, 1::-1]
    return simplices


def _number_nodes(vertices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Number each cell's lattice. Neighbours know a shared node by its weights on their common vertices."""
    numbers = np.empty((len(vertices), len(weights)), np.int64)
    supports = np.count_nonzero(weights, axis=1)
    count = 0
    for size in np.unique(supports):
        chosen = np.flatnonzero(supports == size)
        if size == vertices.shape[1]:
            new = np.arange(len(vertices) * len(chosen))
        else:
            rows, columns = np.nonzero(weights[chosen])
            values, kinds = np.unique(weights[chosen[rows], columns], return_inverse=True)
            new = number_sets((vertices[:, columns] * len(values) + kinds).reshape(-1, size))[1]
        numbers[:, chosen] = count + new.reshape(len(vertices), -1)
        count += int(new.max()) + 1
    return numbers


def _child_entities(cell: Cell, dimension: int, children: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each entity of the parent, the codes of the children's entities that it is cut into."""
    entities = cell.topology[dimension]
    candidates = children[:, entities].reshape(-1, entities.shape[1])
    table = []
    for entity in entities:
        on_entity = ~np.delete(weights, entity, axis=1).any(axis=1)
        codes = np.flatnonzero(on_entity[candidates].all(axis=1))
        table.append(codes[number_sets(candidates[codes])[0]])
    return np.array(table)
