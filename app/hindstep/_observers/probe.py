"""The solution at a point."""

from collections.abc import Sequence

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._errors import InputError
from hindstep._mesh.domain import bounding_box, extent
from hindstep._model.model import Model
from hindstep._stepping.grid import slack
from hindstep._stepping.stepper import Stepper


class Probe:
    """One rank alone evaluates it, also where the point lies between ranks."""

    def __init__(self, model: Model, name: str, point: Sequence[float]) -> None:
        self.name, self._model = name, model
        self.columns = [f"{name}.{field.name}" for field in model.fields]
        mesh = model.mesh
        if len(point) > 3 or len(point) < mesh.geometry.dim or any(point[mesh.geometry.dim :]):
            raise InputError(f"give {mesh.geometry.dim} coordinates, as the mesh has, not {list(point)}.")
        x, (lower, upper) = np.pad(np.array(point, float), (0, 3 - len(point))), bounding_box(mesh)
        outside, cell, place = _nearest_cell(mesh, x, np.linalg.norm(upper - lower))
        outside, self._owner = mesh.comm.allreduce((outside, mesh.comm.rank), MPI.MINLOC)
        # A curved boundary only approximates the one on which the user has chosen the point.
        if outside > (1e-6 if mesh.geometry.cmaps[0].degree == 1 else 1e-3):
            raise InputError(
                f"{list(point)} is outside the mesh, which lies within {extent(mesh)}. Move it inside."
            )
        self._stencils = []
        if mesh.comm.rank == self._owner:
            self._stencils = [(f.cell_dofs[cell], f.element.tabulate(0, place).ravel()) for f in model.fields]

    def values(self, stepper: Stepper, time: float) -> list[float]:
        u = self._model.u.x.array
        return self._model.mesh.comm.bcast(
            [float(u[dofs] @ each) for dofs, each in self._stencils], self._owner
        )


def _nearest_cell(mesh: Mesh, x: np.ndarray, size: float) -> tuple[float, int, np.ndarray]:
    """How far the point is outside this rank's best cell, in cell widths; that cell; and the point in it."""
    best = np.inf, -1, x
    dimension, mapping, table = mesh.geometry.dim, mesh.geometry.cmaps[0], mesh.geometry.dofmaps[0]
    rounding = slack(*x)  # far from the origin it is a fair part of a cell
    padding = (1e-8 if mapping.degree == 1 else 1e-2) * size + rounding
    tree, origin = geometry.bb_tree(mesh, mesh.topology.dim, padding=padding), np.zeros((1, dimension))
    for cell in geometry.compute_collisions_points(tree, x[None]).links(0):
        # Seen from the point and in cell widths, as dolfinx's Newton method has a fixed tolerance.
        nodes = mesh.geometry.x[table[cell], :dimension] - x[:dimension]
        width = np.ptp(nodes, axis=0).max()
        nodes /= width
        try:
            place = mapping.pull_back(origin, nodes)
        except RuntimeError:  # Newton's method found no preimage, so the point is far from this cell
            continue
        beyond = place.sum() if mesh.ufl_cell().is_simplex else place.max()
        off_surface = np.linalg.norm(mapping.push_forward(place, nodes))
        outside = float(max(0, -place.min(), beyond - 1, off_surface) - rounding / width)
        if outside < best[0]:
            best = outside, int(cell), place
    return best
