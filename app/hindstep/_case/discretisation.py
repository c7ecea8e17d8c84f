"""The mesh, the function space and the quadrature that a case asks for."""

from collections.abc import Callable
from pathlib import Path

import basix.ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._case.schema import CaseFile, MeshTable
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Domain
from hindstep._mesh.shapes import build_shape

_MAX_ENTRIES_PER_RANK = 2**31 - 1  # PETSc's usual builds count in 32 bits


def make_domain(table: MeshTable, resolve: Callable[[str], Path], comm: MPI.Comm) -> Domain:
    """Build the shape, or read the file, of a [mesh] table. `resolve` turns a file's name into its path."""
    if table.file is None:
        domain = build_shape(comm, **table.model_dump(exclude_none=True, exclude={"coordinates", "periodic"}))
    else:
        from hindstep._mesh.files import read_domain

        facets = None if table.facets is None else resolve(table.facets)
        with located("mesh.file"):
            domain = read_domain(comm, resolve(table.file), facets=facets, refine=table.refine)
        domain.mesh.geometry.x[:] *= table.scale or 1
    if table.coordinates == "axisymmetric":
        _check_axisymmetric(domain.mesh)
    return domain


def make_space(case: CaseFile, mesh: Mesh) -> fem.FunctionSpace:
    """Return the Lagrange space of a case's one field, or the mixed space of its several."""
    elements = [
        basix.ufl.element("Lagrange", mesh.basix_cell(), field.degree) for field in case.fields.values()
    ]
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    entries = cells * sum(element.dim for element in elements) ** 2
    if entries > _MAX_ENTRIES_PER_RANK * mesh.comm.size:
        raise InputError(
            f"fields: the matrix would have about {entries:.1e} entries, over the limit of 2e9 a rank. "
            "Lower a degree, coarsen the mesh, or use more ranks."
        )
    return fem.functionspace(mesh, elements[0] if len(elements) == 1 else basix.ufl.mixed_element(elements))


def quadrature_degree(case: CaseFile, mesh: Mesh) -> int:
    """Return the case's degree, or one that keeps the order in space: a linear capacity is then exact."""
    mass_degree = 2 * max(field.degree for field in case.fields.values())
    given = case.solver.quadrature_degree
    if given is not None and given < mass_degree:
        raise InputError(f"solver.quadrature_degree: give at least {mass_degree}, twice the highest degree.")
    for_curved_cells = 2 * (mesh.geometry.cmaps[0].degree - 1)
    return given or mass_degree + 1 + for_curved_cells


def _check_axisymmetric(mesh: Mesh) -> None:
    radii = mesh.geometry.x[:, 0]
    largest_radius = mesh.comm.allreduce(radii.max(initial=0), max)
    has_negative_radius = radii.min(initial=0) < -1e-12 * largest_radius
    if mesh.geometry.dim > 2 or mesh.comm.allreduce(bool(has_negative_radius), MPI.LOR):
        raise InputError("mesh.coordinates: an axisymmetric mesh is 1D or planar, with the radius x ≥ 0.")
