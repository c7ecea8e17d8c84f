"""Carrying a solution to a finer mesh, which may be shared out among the ranks in another way."""

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from hindstep._errors import SolveError
from hindstep._model.fields import owned_size
from hindstep._model.model import Model


class Transfer:
    """Each call gives the coarse model's u at the owned dofs of the fine model."""

    def __init__(self, coarse: Model, fine: Model) -> None:
        topology, comm = fine.mesh.topology, fine.mesh.comm
        self._cells = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
        self._result = fem.Function(fine.space)
        self._fields = list(zip(_fields(coarse.u), _fields(self._result), strict=True))
        self._located = {
            field.degree: fem.create_interpolation_data(
                field.space, source.space, self._cells, _padding(coarse)
            )
            for source, field in zip(coarse.fields, fine.fields, strict=True)
        }
        self._degrees = [field.degree for field in fine.fields]
        # dolfinx leaves a zero, and says nothing, where it finds no cell for a node.
        coarse.u.x.array[:] = 1
        if not comm.allreduce(bool(np.allclose(self(), 1)), MPI.LAND):
            raise SolveError(
                "some nodes of a mesh were not found in the coarser one. Begin with a finer mesh, "
                "or give an exact solution."
            )

    def __call__(self) -> np.ndarray:
        for (source, target), degree in zip(self._fields, self._degrees, strict=True):
            target.interpolate_nonmatching(source, self._cells, self._located[degree])
        return self._result.x.array[: owned_size(self._result.function_space)]


def _fields(u: fem.Function) -> list[fem.Function]:
    return list(u.split()) if u.ufl_shape else [u]


def _padding(model: Model) -> float:
    """A finer mesh of a round shape reaches a little beyond a coarser one."""
    topology = model.mesh.topology
    cells = np.arange(topology.index_map(topology.dim).size_local, dtype=np.int32)
    longest = model.mesh.comm.allreduce(float(model.mesh.h(topology.dim, cells).max(initial=0)), MPI.MAX)
    return longest * (0.05 if model.mesh.geometry.cmaps[0].degree > 1 else 1e-8)
