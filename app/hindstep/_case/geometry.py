"""The mesh and the regions that a case asks for."""

from collections.abc import Callable
from pathlib import Path

from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._case.schema import CaseFile
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Domain
from hindstep._mesh.shapes import build_shape


def make_domain(case: CaseFile, resolve: Callable[[str], Path], comm: MPI.Comm) -> Domain:
    """Build the shape, or read the file, of a [mesh] table. `resolve` turns a file's name into its path."""
    table = case.mesh
    if table.file is None:
        domain = build_shape(
            comm, **table.model_dump(exclude_none=True, exclude={"coordinates", "periodic", "layers"})
        )
    else:
        from hindstep._mesh.files import read_domain

        facets = None if table.facets is None else resolve(table.facets)
        with located("mesh.file"):
            domain = read_domain(comm, resolve(table.file), facets=facets, refine=table.refine)
        domain.mesh.geometry.x[:] *= table.scale or 1
    if table.coordinates == "axisymmetric":
        _check_axisymmetric(domain.mesh)
    return domain


def _check_axisymmetric(mesh: Mesh) -> None:
    radii = mesh.geometry.x[:, 0]
    largest_radius = mesh.comm.allreduce(radii.max(initial=0), max)
    has_negative_radius = radii.min(initial=0) < -1e-12 * largest_radius
    if mesh.geometry.dim > 2 or mesh.comm.allreduce(bool(has_negative_radius), MPI.LOR):
        raise InputError("mesh.coordinates: an axisymmetric mesh is 1D or planar, with the radius x ≥ 0.")
