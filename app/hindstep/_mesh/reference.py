"""Reference cells and their maps to physical cells, with nodes in Basix's order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np


@dataclass(frozen=True)
class ReferenceCell:
    """A cell type, by its Basix name, together with the polynomial degree of its geometry."""

    name: str
    degree: int = 1

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        """Return the equispaced Lagrange element that describes the geometry."""
        return basix.create_element(
            basix.ElementFamily.P, basix.CellType[self.name], self.degree, basix.LagrangeVariant.equispaced
        )

    @cached_property
    def topology(self) -> list[np.ndarray]:
        """Return for each dimension the local vertices of its entities, with one row per entity."""
        return [np.array(entities) for entities in basix.topology(basix.CellType[self.name])]

    @property
    def facet_vertices(self) -> np.ndarray:
        """Return the local vertices of the facets, with one row per facet."""
        return self.topology[-2]

    @property
    def dimension(self) -> int:
        return len(self.topology) - 1

    @property
    def vertex_count(self) -> int:
        return len(self.topology[0])

    @property
    def is_simplex(self) -> bool:
        return self.vertex_count == self.dimension + 1

    @property
    def is_affine(self) -> bool:
        return self.is_simplex and self.degree == 1

    def entity_cell(self, dimension: int) -> ReferenceCell:
        """Return the reference cell of the entities of a dimension, such as the edges or the faces."""
        entity_type = basix.cell.subentity_types(basix.CellType[self.name])[dimension][0]
        return ReferenceCell(entity_type.name, self.degree)

    def entity_nodes(self, dimension: int) -> np.ndarray:
        """Return the local nodes on the closure of the entities of a dimension, with one row per entity."""
        return np.array(self.element.entity_closure_dofs[dimension])

    def shape_functions(self, reference_points: np.ndarray) -> np.ndarray:
        """Return the values of the shape functions, with shape (points, nodes)."""
        return self.element.tabulate(0, np.ascontiguousarray(reference_points, float))[0, :, :, 0]

    def jacobians(self, node_coordinates: np.ndarray, reference_points: np.ndarray) -> np.ndarray:
        """Return the Jacobians of the maps to physical cells, at some reference points.

        `node_coordinates` has shape (cells, nodes, coordinates). The result has shape
        (reference directions, coordinates, cells, points), so its first index selects a tangent vector.
        """
        gradients = self.element.tabulate(1, np.ascontiguousarray(reference_points, float))[1:, :, :, 0]
        # Coordinates relative to a cell's first node keep their digits far from the origin.
        relative = np.ascontiguousarray((node_coordinates - node_coordinates[:, :1]).transpose(2, 0, 1))
        return np.array([relative @ gradient.T for gradient in gradients])


def jacobian_determinants(jacobians: np.ndarray) -> np.ndarray:
    """Return the determinants of `ReferenceCell.jacobians`, with shape (cells, points).

    They have a sign if the cells fill their space. For a curve or a surface in a larger space
    they are the length or area element.
    """
    dimension, space_dimension = jacobians.shape[:2]
    if dimension == 1:
        return jacobians[0, 0] if space_dimension == 1 else np.linalg.norm(jacobians[0], axis=0)
    if space_dimension == 2:
        return jacobians[0, 0] * jacobians[1, 1] - jacobians[0, 1] * jacobians[1, 0]
    normals = np.cross(jacobians[0], jacobians[1], axis=0)
    if dimension == 2:
        return np.linalg.norm(normals, axis=0)
    return (normals * jacobians[2]).sum(axis=0)
