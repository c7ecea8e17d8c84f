"""The solution at a point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._errors import InputError
from hindstep._mesh.domain import bounding_box, describe_extent
from hindstep._model.model import Model
from hindstep._stepping.step import Step


class Probe:
    """These columns are the fields at a point. One rank evaluates it, also where it lies between ranks."""

    def __init__(self, model: Model, name: str, point: Sequence[float]) -> None:
        self.name = name
        self.columns = [f"{name}.{field.name}" for field in model.fields]
        self._model = model
        mesh = model.mesh
        if len(point) > 3 or len(point) < mesh.geometry.dim or any(point[mesh.geometry.dim :]):
            raise InputError(f"give {mesh.geometry.dim} coordinates, as the mesh has, not {list(point)}.")
        location = _nearest_cell(mesh, np.pad(np.array(point, float), (0, 3 - len(point))))
        distance, self._owner = mesh.comm.allreduce((location.distance, mesh.comm.rank), MPI.MINLOC)
        # A curved boundary only approximates the one on which the user has chosen the point.
        if distance > (1e-6 if mesh.geometry.cmaps[0].degree == 1 else 1e-3):
            raise InputError(
                f"{list(point)} is outside the mesh, which lies within {describe_extent(mesh)}. "
                "Move it inside."
            )
        self._stencils = []
        if mesh.comm.rank == self._owner:
            self._stencils = [
                (field.cell_dofs[location.cell], field.element.tabulate(0, location.reference_point).ravel())
                for field in model.fields
            ]

    def values(self, step: Step, time: float) -> list[float]:
        u = self._model.u.x.array
        values = [float(u[dofs] @ weights) for dofs, weights in self._stencils]
        return self._model.mesh.comm.bcast(values, self._owner)


class _Location(NamedTuple):
    """A point lies at `reference_point` of a cell, and is `distance` cell widths outside it."""

    distance: float
    cell: int
    reference_point: np.ndarray


def _nearest_cell(mesh: Mesh, x: np.ndarray) -> _Location:
    """Locate a point among this rank's cells. The distance is infinite if none is near."""
    dimension = mesh.geometry.dim
    mapping = mesh.geometry.cmaps[0]
    lower, upper = bounding_box(mesh)
    rounding = 4 * np.finfo(float).eps * abs(x).max()  # far from the origin it is a fair part of a cell
    padding = (1e-8 if mapping.degree == 1 else 1e-2) * np.linalg.norm(upper - lower) + rounding
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=padding)
    best = _Location(np.inf, -1, x)
    for cell in geometry.compute_collisions_points(tree, x[None]).links(0):
        # The nodes are seen from the point and in cell widths, as dolfinx's Newton has a fixed tolerance.
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], :dimension] - x[:dimension]
        width = np.ptp(nodes, axis=0).max()
        nodes /= width
        try:
            reference_point = mapping.pull_back(np.zeros((1, dimension)), nodes)
        except RuntimeError:  # Newton's method found no preimage, so the point is far from this cell
            continue
        farthest = reference_point.sum() if mesh.ufl_cell().is_simplex else reference_point.max()
        off_surface = np.linalg.norm(mapping.push_forward(reference_point, nodes))
        distance = float(max(0, -reference_point.min(), farthest - 1, off_surface) - rounding / width)
        if distance < best.distance:
            best = _Location(distance, int(cell), reference_point)
    return best
