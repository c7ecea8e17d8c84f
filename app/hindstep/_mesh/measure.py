"""Lengths, areas and volumes by quadrature, with no form to compile."""

from __future__ import annotations

import basix
import dolfinx
import numpy as np

from hindstep._mesh.reference import Cell, volume_factor
from hindstep._mesh.rows import chunks


def owned_measure(mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray) -> float:
    """The measure of those entities that this rank owns. Points are counted."""
    topology, geometry = mesh.topology, mesh.geometry
    owned = entities[entities < topology.index_map(dimension).size_local]
    if dimension == 0:
        return float(len(owned))
    if dimension < topology.dim:
        topology.create_connectivity(dimension, topology.dim)
        topology.create_connectivity(topology.dim, dimension)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, owned)
    else:
        nodes = geometry.dofmaps[0][owned]
    cell = Cell(topology.cell_name(), geometry.cmaps[0].degree).entity(dimension)
    if cell.is_affine:
        degree = 0
    elif dimension == geometry.dim:
        degree = dimension * cell.degree - 1
    else:
        degree = 14  # the integrand is a square root
    points, weights = basix.make_quadrature(basix.CellType[cell.name], degree)
    x = geometry.x[:, : geometry.dim]
    parts = chunks(len(nodes), 2**16 // len(weights))
    return float(sum((abs(volume_factor(cell.tangents(x[nodes[p]], points))) @ weights).sum() for p in parts))
