"""Reference cells, with nodes in Basix's order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np


@dataclass(frozen=True)
class Cell:
    """A kind of cell, and the degree of its geometry."""

    name: str
    degree: int = 1

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
        return basix.create_element(family, basix.CellType[self.name], self.degree, variant)

    @cached_property
    def topology(self) -> list[np.ndarray]:
        """For each dimension, the vertices of each entity."""
        return [np.array(entities) for entities in basix.topology(basix.CellType[self.name])]

    @property
    def dimension(self) -> int:
        return len(self.topology) - 1

    @property
    def vertices(self) -> int:
        return len(self.topology[0])

    @property
    def is_simplex(self) -> bool:
        return self.vertices == self.dimension + 1

    @property
    def is_affine(self) -> bool:
        return self.is_simplex and self.degree == 1

    def entity(self, dimension: int) -> Cell:
        """The kind of this cell's edges or faces."""
        return Cell(basix.cell.subentity_types(basix.CellType[self.name])[dimension][0].name, self.degree)

    def closure(self, dimension: int) -> np.ndarray:
        """The nodes of each entity of a dimension."""
        return np.array(self.element.entity_closure_dofs[dimension])

    def values(self, at: np.ndarray) -> np.ndarray:
        """The shape functions, indexed by point and node."""
        return self.element.tabulate(0, np.ascontiguousarray(at, float))[0, :, :, 0]

    def tangents(self, nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Jacobians of cells with these node coordinates, indexed by direction, coordinate, cell, point."""
        gradients = self.element.tabulate(1, np.ascontiguousarray(at, float))[1:, :, :, 0]
        # Differences keep their digits far from the origin.
        relative = np.ascontiguousarray((nodes - nodes[:, :1]).transpose(2, 0, 1))
        return np.array([relative @ gradient.T for gradient in gradients])


def volume_factor(tangents: np.ndarray) -> np.ndarray:
    """The Jacobian's determinant, which has a sign where the cells fill their space."""
    dimension, space = tangents.shape[:2]
    if dimension == 1:
        return tangents[0, 0] if space == 1 else np.linalg.norm(tangents[0], axis=0)
    if space == 2:
        return tangents[0, 0] * tangents[1, 1] - tangents[0, 1] * tangents[1, 0]
    normal = np.cross(tangents[0], tangents[1], axis=0)
    return np.linalg.norm(normal, axis=0) if dimension == 2 else (normal * tangents[2]).sum(axis=0)
