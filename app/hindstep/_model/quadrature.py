"""Quadrature rules, and the values of coefficients at their points."""

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._mesh.domain import exterior_facets
from hindstep._model.compiler import compile_expression
from hindstep._model.symbolic import Expr, is_uniform, value_of

_CHUNK = 20_000  # cells evaluated at a time, to bound the memory


def rule(mesh: Mesh, degree: int, integral_type: str = "cell") -> dict[str, Any]:
    """The metadata of a rule with positive weights, which some of Basix's defaults lack."""
    metadata: dict[str, Any] = {"quadrature_degree": degree}
    if integral_type == "cell" and mesh.basix_cell() == basix.CellType.tetrahedron and degree in (3, 7, 8):
        metadata["quadrature_rule"] = "xiao_gimbutas"
    return metadata


def cell_measure(mesh: Mesh, degree: int) -> ufl.Measure:
    return ufl.Measure("dx", domain=mesh, metadata=rule(mesh, degree))


def points_and_weights(mesh: Mesh, integral: ufl.Integral) -> tuple[np.ndarray, np.ndarray]:
    cell = mesh.basix_cell()
    if integral.integral_type() != "cell":
        if mesh.topology.dim == 1:
            return np.zeros((1, 0)), np.ones(1)
        cell = basix.cell.subentity_types(cell)[mesh.topology.dim - 1][0]
    metadata = integral.metadata()
    kind = basix.quadrature.string_to_type(metadata.get("quadrature_rule", "default"))
    return basix.make_quadrature(cell, metadata["quadrature_degree"], kind)


def facet_entities(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """The (cell, local facet) pairs of the owned ones among some exterior facets, flattened."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    owned = facets[facets < mesh.topology.index_map(dimension - 1).size_local]
    return fem.compute_integration_domains(fem.IntegralType.exterior_facet, mesh.topology, owned)


def _entities(mesh: Mesh, integral: ufl.Integral) -> np.ndarray:
    on_cells = integral.integral_type() == "cell"
    ids = integral.subdomain_id()
    if ids not in ("everywhere", "otherwise"):
        ids = list(ids) if isinstance(ids, tuple) else [ids]
        kind = fem.IntegralType.cell if on_cells else fem.IntegralType.exterior_facet
        domains = fem.forms.get_integration_domains(kind, integral.subdomain_data(), ids)
        entities = np.concatenate([np.zeros(0, np.int32), *(each for tag, each in domains if tag in ids)])
    elif on_cells:
        entities = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    else:
        entities = facet_entities(mesh, exterior_facets(mesh))
    return entities if on_cells else entities.reshape(-1, 2)


class Samples:
    """Scalar expressions at the quadrature points of an integral over cells or exterior facets."""

    def __init__(self, mesh: Mesh, expressions: list[Expr], integral: ufl.Integral) -> None:
        self._mesh, self._expressions = mesh, expressions
        self._compiled = None
        self._vertices: np.ndarray | None = None
        if not all(map(is_uniform, expressions)):
            points, _ = points_and_weights(mesh, integral)
            self._entities = _entities(mesh, integral)
            if points.size == 0:  # the ends of an interval
                self._vertices, self._entities = self._entities[:, 1], self._entities[:, 0]
                points = np.array([[0.0], [1.0]])
            self._compiled = compile_expression(ufl.as_vector(expressions), points, mesh.comm)

    def __iter__(self) -> Iterator[np.ndarray]:
        """This rank's present values in chunks, with a row for each point."""
        if self._compiled is None:
            yield np.array([[value_of(each) for each in self._expressions]])
            return
        for first in range(0, len(self._entities), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            values = self._compiled.eval(self._mesh, np.ascontiguousarray(self._entities[chunk]))
            if self._vertices is not None:
                values = values[np.arange(len(values)), self._vertices[chunk]]
            yield values.reshape(-1, len(self._expressions))

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each expression on any rank; NaN counts as both infinities."""
        extremes = np.full((2, len(self._expressions)), -np.inf)
        for values in self:
            extremes = np.maximum(extremes, [-values.min(axis=0), values.max(axis=0)])
        extremes[np.isnan(extremes)] = np.inf
        self._mesh.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        return -extremes[0], extremes[1]

    def least_eigenvalue(self) -> float:
        """Of the symmetric part of the matrix whose rows the expressions are, relative to rounding."""
        size, least = round(len(self._expressions) ** 0.5), np.inf
        for values in self:
            if not np.isfinite(values).all():
                least = -np.inf
                break
            matrices = values.reshape(-1, size, size)
            if size > 1:
                spectra = np.linalg.eigvalsh(matrices + matrices.transpose(0, 2, 1)) / 2
                values = np.where(abs(spectra[:, 0]) < 1e-14 * spectra[:, -1], 0, spectra[:, 0])
            least = min(least, values.min())
        return self._mesh.comm.allreduce(float(least), MPI.MIN)
