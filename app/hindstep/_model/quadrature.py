"""Quadrature rules, and the mesh entities that an integral runs over."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from hindstep._mesh.domain import exterior_facets

ROUGH_DEGREE = {1: 30, 2: 12, 3: 6}
"""This is, by dimension, the degree of the quadrature that must find a jump inside a cell."""


def rule(mesh: Mesh, degree: int, integral_type: str = "cell") -> dict[str, Any]:
    """Return the metadata of a rule with positive weights, and with all its points inside the cell.

    Some of Basix's defaults lack these. On a face, rounding would pick the side of data that jump there.
    """
    metadata: dict[str, Any] = {"quadrature_degree": degree}
    is_tetrahedron = integral_type == "cell" and mesh.basix_cell() == basix.CellType.tetrahedron
    if is_tetrahedron and degree in (3, 4, 5, 7, 8):
        metadata["quadrature_rule"] = "xiao_gimbutas"
    return metadata


def cell_measure(mesh: Mesh, degree: int) -> ufl.Measure:
    """Return the measure of all cells, with a rule of the given degree."""
    return ufl.Measure("dx", domain=mesh, metadata=rule(mesh, degree))


def nodal_rule(mesh: Mesh, element_degree: int) -> dict[str, Any] | None:
    """Return the metadata of the rule whose points are the nodes of a Lagrange element.

    Return None on triangles and tetrahedra above degree 1, where that rule's weights are not all positive.
    """
    if mesh.basix_cell() in (basix.CellType.triangle, basix.CellType.tetrahedron):
        return {"quadrature_rule": "vertex", "quadrature_degree": 1} if element_degree == 1 else None
    return {"quadrature_rule": "GLL", "quadrature_degree": 2 * element_degree - 1}


def points_and_weights(mesh: Mesh, integral: ufl.Integral) -> tuple[np.ndarray, np.ndarray]:
    """Return the rule of an integral on its reference cell or facet."""
    cell = mesh.basix_cell()
    if integral.integral_type() != "cell":
        if mesh.topology.dim == 1:
            return np.zeros((1, 0)), np.ones(1)
        cell = basix.cell.subentity_types(cell)[mesh.topology.dim - 1][0]
    metadata = integral.metadata()
    if metadata.get("quadrature_rule") == "custom":
        return np.asarray(metadata["quadrature_points"]), np.asarray(metadata["quadrature_weights"])
    if metadata.get("quadrature_rule") == "vertex":
        vertices = basix.geometry(cell)
        return vertices, np.full(len(vertices), basix.cell.volume(cell) / len(vertices))
    kind = basix.quadrature.string_to_type(metadata.get("quadrature_rule", "default"))
    return basix.make_quadrature(cell, metadata["quadrature_degree"], kind)


def facet_entities(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Return the (cell, local facet) pairs of the owned ones among some exterior facets, flattened."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    owned = facets[facets < mesh.topology.index_map(dimension - 1).size_local]
    return fem.compute_integration_domains(fem.IntegralType.exterior_facet, mesh.topology, owned)


def integration_entities(mesh: Mesh, integral: ufl.Integral, *, both_sides: bool = False) -> np.ndarray:
    """Return the owned cells of an integral or, for one over facets, (cell, local facet) rows.

    Interior facets must be listed in the measure, as those of an interface are. Their rows are of the first
    side alone, unless `both_sides` are asked for.
    """
    if integral.integral_type() == "interior_facet":
        return dict(integral.subdomain_data())[integral.subdomain_id()].reshape(-1, 4)[
            :, : 4 if both_sides else 2
        ]
    over_cells = integral.integral_type() == "cell"
    tags = integral.subdomain_id()
    if tags not in ("everywhere", "otherwise"):
        tags = list(tags) if isinstance(tags, tuple) else [tags]
        kind = fem.IntegralType.cell if over_cells else fem.IntegralType.exterior_facet
        domains = fem.forms.get_integration_domains(kind, integral.subdomain_data(), tags)
        tagged = [members for tag, members in domains if tag in tags]
        entities = np.concatenate([np.zeros(0, np.int32), *tagged])
    elif over_cells:
        entities = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    else:
        entities = facet_entities(mesh, exterior_facets(mesh))
    return entities if over_cells else entities.reshape(-1, 2)
