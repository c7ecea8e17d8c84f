"""Carrying a solution to a finer mesh, which may be shared out among the ranks in another way."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._errors import SolveError
from hindstep._model.fields import owned_size
from hindstep._model.model import Model


class Transfer:
    """Each call gives the coarse model's u at the owned dofs of the fine model."""

    def __init__(self, coarse: Model, fine: Model) -> None:
        mesh, comm = coarse.mesh, coarse.mesh.comm
        self._meshes, self._cells = (mesh, fine.mesh), _owned_cells(fine.mesh)
        longest = mesh.h(mesh.topology.dim, _owned_cells(mesh)).max(initial=0)
        self._unit = 2.0 ** round(math.log2(comm.allreduce(float(longest), MPI.MAX)))
        self._result = fem.Function(fine.space)
        self._fields = list(zip(_fields(coarse.u), _fields(self._result), strict=True))
        # A finer mesh of a round shape reaches a little beyond a coarser one.
        padding = 0.05 if mesh.geometry.cmaps[0].degree > 1 else 1e-8
        with self._in_cell_units():
            self._located = [
                fem.create_interpolation_data(target.space, source.space, self._cells, padding)
                for source, target in zip(coarse.fields, fine.fields, strict=True)
            ]
        # dolfinx leaves a zero, and says nothing, where it finds no cell for a node.
        coarse.set_state(float(coarse.time.value), np.ones(owned_size(coarse.space)))
        if not comm.allreduce(bool(np.allclose(self(), 1)), MPI.LAND):
            raise SolveError(
                "some nodes of a mesh were not found in the coarser one. Begin with a finer mesh, "
                "or give an exact solution."
            )

    def __call__(self) -> np.ndarray:
        with self._in_cell_units():
            for (source, target), located in zip(self._fields, self._located, strict=True):
                target.interpolate_nonmatching(source, self._cells, located)
        return self._result.x.array[: owned_size(self._result.function_space)]

    @contextmanager
    def _in_cell_units(self) -> Iterator[None]:
        """dolfinx finds cells with an absolute tolerance. Scaling by a power of two loses no digit."""
        for mesh in self._meshes:
            mesh.geometry.x[:] /= self._unit
        try:
            yield
        finally:
            for mesh in self._meshes:
                mesh.geometry.x[:] *= self._unit


def _fields(u: fem.Function) -> list[fem.Function]:
    return list(u.split()) if u.ufl_shape else [u]


def _owned_cells(mesh: Mesh) -> np.ndarray:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
