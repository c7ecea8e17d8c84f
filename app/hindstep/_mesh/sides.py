"""Mesh entities as the cells around them see them, which tells the two sides of a facet apart."""

import numpy as np
from dolfinx.mesh import Mesh


def local_count(mesh: Mesh, dimension: int) -> int:
    """Return how many entities of a dimension this rank holds, ghosts included."""
    mesh.topology.create_entities(dimension)
    index_map = mesh.topology.index_map(dimension)
    return index_map.size_local + index_map.num_ghosts


def mask_of(mesh: Mesh, dimension: int, entities: np.ndarray) -> np.ndarray:
    """Return, for each local entity of a dimension, whether it is among the given ones."""
    mask = np.zeros(local_count(mesh, dimension), bool)
    mask[entities] = True
    return mask


def entities_of_cells(mesh: Mesh, dimension: int) -> np.ndarray:
    """Return a row for each local cell, with its entities of a dimension."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim, dimension)
    per_cell = mesh.ufl_cell().num_sub_entities(dimension)
    return topology.connectivity(topology.dim, dimension).array.reshape(-1, per_cell)


def one_sided(
    mesh: Mesh, dimension: int, entities: np.ndarray, cells: np.ndarray | None = None
) -> np.ndarray:
    """Return a row (cell, local entity) for each owned cell at each entity, or only for some cells."""
    topology = mesh.topology
    is_wanted = mask_of(mesh, dimension, entities)[entities_of_cells(mesh, dimension)]
    if cells is not None:
        is_wanted &= mask_of(mesh, topology.dim, cells)[:, None]
    return np.argwhere(is_wanted[: topology.index_map(topology.dim).size_local]).astype(np.int32)


def two_sided(mesh: Mesh, facets: np.ndarray, first_cells: np.ndarray | None = None) -> np.ndarray:
    """Return a row (cell, local facet, other cell, its local facet) for each owned interior facet given.

    The cell that is among the `first_cells` comes first. The mesh must have ghost cells.
    """
    topology = mesh.topology
    dimension = topology.dim - 1
    topology.create_connectivity(dimension, topology.dim)
    cells_of_facet = topology.connectivity(dimension, topology.dim)
    owned = facets[facets < topology.index_map(dimension).size_local]
    owned = owned[np.diff(cells_of_facet.offsets)[owned] >= 2]
    cells = cells_of_facet.array[cells_of_facet.offsets[owned, None] + [0, 1]]
    if first_cells is not None:
        is_swapped = ~mask_of(mesh, topology.dim, first_cells)[cells[:, 0]]
        cells[is_swapped] = cells[is_swapped, ::-1]
    places = (entities_of_cells(mesh, dimension)[cells] == owned[:, None, None]).argmax(axis=2)
    return np.stack([cells, places], axis=2).reshape(-1, 4).astype(np.int32)
