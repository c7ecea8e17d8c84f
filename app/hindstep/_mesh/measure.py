"""Compute lengths, areas and volumes by quadrature, with no form to compile."""

from __future__ import annotations

import basix
import dolfinx
import numpy as np

from hindstep._mesh.reference import ReferenceCell, jacobian_determinants
from hindstep._mesh.rows import chunks

QUADRATURE_POINTS_PER_CHUNK = 2**16


def owned_measure(mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray) -> float:
    """Return the total measure of those given entities that this rank owns. Points are counted."""
    topology = mesh.topology
    geometry = mesh.geometry
    owned = entities[entities < topology.index_map(dimension).size_local]
    if dimension == 0:
        return float(len(owned))
    if dimension < topology.dim:
        topology.create_connectivity(dimension, topology.dim)
        topology.create_connectivity(topology.dim, dimension)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, owned)
    else:
        nodes = geometry.dofmaps[0][owned]

    entity_cell = ReferenceCell(topology.cell_name(), geometry.cmaps[0].degree).entity_cell(dimension)
    degree = _quadrature_degree(entity_cell, geometry.dim)
    points, weights = basix.make_quadrature(basix.CellType[entity_cell.name], degree)
    coordinates = geometry.x[:, : geometry.dim]

    def measure_of(chunk: slice) -> float:
        determinants = jacobian_determinants(entity_cell.jacobians(coordinates[nodes[chunk]], points))
        return (abs(determinants) @ weights).sum()

    chunk_size = QUADRATURE_POINTS_PER_CHUNK // len(weights)
    return float(sum(measure_of(chunk) for chunk in chunks(len(nodes), chunk_size)))


def _quadrature_degree(reference_cell: ReferenceCell, space_dimension: int) -> int:
    """Return a degree that integrates the Jacobian determinant, exactly if that is a polynomial."""
    if reference_cell.is_affine:
        return 0
    if reference_cell.dimension == space_dimension:
        return reference_cell.dimension * reference_cell.degree - 1
    return 14  # the integrand is a square root
