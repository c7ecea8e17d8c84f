"""A solution is interpolated onto a finer mesh, which may be shared out among the ranks in another way."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._errors import SolveError
from hindstep._model.fields import Field, owned_size
from hindstep._model.model import Model

# These say how far outside a coarse cell to look for a node, in units of about the largest cell.
_CURVED_PADDING = 0.05  # A finer mesh of a round shape reaches a little beyond a coarser one.
_STRAIGHT_PADDING = 1e-8


class MeshTransfer:
    """This interpolates a coarse model's u into a fine model's space. Making it overwrites the coarse u."""

    def __init__(self, coarse: Model, fine: Model) -> None:
        self._meshes = (coarse.mesh, fine.mesh)
        self._fine_cells = _owned_cells(fine.mesh)
        self._length_unit = _cell_length_unit(coarse.mesh)
        self._result = fem.Function(fine.space)
        self._sources = _split_fields(coarse.u)
        self._fields = _split_fields(self._result)
        self._targets = [
            whole if field.split is None else _with_inner_nodes(field)
            for whole, field in zip(self._fields, fine.fields, strict=True)
        ]
        is_curved = coarse.mesh.geometry.cmaps[0].degree > 1
        padding = _CURVED_PADDING if is_curved else _STRAIGHT_PADDING
        with self._in_cell_units():
            self._interpolation_data = [
                fem.create_interpolation_data(target.function_space, source.space, self._fine_cells, padding)
                for source, target in zip(coarse.fields, self._targets, strict=True)
            ]
        self._check_all_nodes_found(coarse)

    def interpolate(self) -> np.ndarray:
        """Return the coarse model's u at the fine model's owned dofs. The next call overwrites the array."""
        with self._in_cell_units():
            for source, target, data in zip(
                self._sources, self._targets, self._interpolation_data, strict=True
            ):
                target.interpolate_nonmatching(source, self._fine_cells, data)
        for field, target in zip(self._fields, self._targets, strict=True):
            if target is not field:
                target.x.scatter_forward()
                field.interpolate(target)
        return self._result.x.array[: owned_size(self._result.function_space)]

    def _check_all_nodes_found(self, coarse: Model) -> None:
        """Raise a SolveError unless the constant 1 arrives at every node of the fine mesh."""
        # dolfinx leaves a zero, and says nothing, where it finds no cell for a node.
        coarse.set_state(float(coarse.time.value), np.ones(owned_size(coarse.space)))
        found_on_this_rank = bool(np.allclose(self.interpolate(), 1))
        if not coarse.mesh.comm.allreduce(found_on_this_rank, MPI.LAND):
            raise SolveError(
                "some nodes of a mesh were not found in the coarser one. Begin with a finer mesh, "
                "or give an exact solution."
            )

    @contextmanager
    def _in_cell_units(self) -> Iterator[None]:
        """Scale both meshes, within the block, so that the largest coarse cell has a size near 1.

        dolfinx finds cells with an absolute tolerance. Scaling by a power of two loses no digit.
        """
        for mesh in self._meshes:
            mesh.geometry.x[:] /= self._length_unit
        try:
            yield
        finally:
            for mesh in self._meshes:
                mesh.geometry.x[:] *= self._length_unit


def _cell_length_unit(mesh: Mesh) -> float:
    """Return the power of two that is nearest to the diameter of the largest cell on any rank."""
    local_diameter = mesh.h(mesh.topology.dim, _owned_cells(mesh)).max(initial=0)
    diameter = mesh.comm.allreduce(float(local_diameter), MPI.MAX)
    return 2.0 ** round(math.log2(diameter))


def _with_inner_nodes(field: Field) -> fem.Function:
    """Return a function of a field's degree whose nodes lie inside cells, and so on one side of a jump."""
    variant = basix.LagrangeVariant.gl_centroid
    element = basix.ufl.element("DG", field.mesh.basix_cell(), field.degree, lagrange_variant=variant)
    return fem.Function(fem.functionspace(field.mesh, element))


def _split_fields(u: fem.Function) -> list[fem.Function]:
    """Return one function for each field. They share their values with `u`."""
    return list(u.split()) if u.ufl_shape else [u]


def _owned_cells(mesh: Mesh) -> np.ndarray:
    """Return the indices of the cells that this rank owns."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
