"""The mesh and the regions that a case asks for."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._case.defined_regions import add_regions
from hindstep._case.schema import CaseFile, MeshTable
from hindstep._errors import InputError, located
from hindstep._mesh.domain import Domain, bounding_box, describe_extent
from hindstep._mesh.layers import Layer, build_layers
from hindstep._mesh.shapes import build_shape
from hindstep._plots.cut import read_cut


def make_domain(case: CaseFile, resolve: Callable[[str], Path], comm: MPI.Comm) -> Domain:
    """Build the mesh of a case, with its regions. `resolve` turns a file's name into its path."""
    table = case.mesh
    ghosts = _needs_ghost_cells(case)
    if table.layers:
        domain = _layered_interval(table, comm, ghosts)
    elif table.file is None:
        options = table.model_dump(exclude_none=True, exclude={"coordinates", "periodic", "layers"})
        domain = build_shape(comm, **options, ghosts=ghosts)
    else:
        domain = _read_joined(case, resolve(table.file), resolve, comm, ghosts)
    _check_coordinates(table.coordinates, domain.mesh)
    _check_cut(case, domain.mesh)
    add_regions(case, domain)
    return domain


def _needs_ghost_cells(case: CaseFile) -> bool:
    """Return whether the case looks at both sides of facets inside the mesh."""
    has_confined_field = any(field.region is not None for field in case.fields.values())
    return bool(case.interface) or has_confined_field or any(flux.between is not None for flux in case.flux)


def _read_joined(
    case: CaseFile, path: Path, resolve: Callable[[str], Path], comm: MPI.Comm, ghosts: bool
) -> Domain:
    """Read a mesh. If an interface names parts that were meshed apart, read it again and join them."""
    from hindstep._mesh.files import read_domain

    table = case.mesh
    facets = None if table.facets is None else resolve(table.facets)

    def read(seams: Sequence[tuple[np.ndarray, np.ndarray]] = ()) -> Domain:
        with located("mesh.file"):
            domain = read_domain(comm, path, facets=facets, refine=table.refine, ghosts=ghosts, seams=seams)
        domain.mesh.geometry.x[:] *= table.scale or 1
        return domain

    domain = read()
    if not case.interface:
        return domain
    from hindstep._case.seams import find_seams, keep_sides

    seams = find_seams(case, domain)
    if not seams:
        return domain
    joined = read(seams)
    keep_sides(domain, joined, table.refine)
    return joined


def _layered_interval(table: MeshTable, comm: MPI.Comm, ghosts: bool) -> Domain:
    if table.shape != "interval":
        raise InputError('mesh.layers: only shape = "interval" has them. On other meshes, use [regions].')
    for key in ("upper", "cells"):
        if getattr(table, key) is not None:
            raise InputError(f"mesh.{key}: it follows from mesh.layers. Remove it.")
    if table.cell_type not in (None, "interval"):
        raise InputError(f"mesh.cell_type: the shape interval takes interval, not '{table.cell_type}'.")
    lower = [0.0] if table.lower is None else table.lower
    if len(lower) != 1:
        raise InputError(f"mesh.lower must be one number, not {lower}.")
    layers = [Layer(**layer.model_dump()) for layer in table.layers]
    return build_layers(comm, layers, lower=lower[0], refine=table.refine, ghosts=ghosts)


def _check_coordinates(coordinates: str, mesh: Mesh) -> None:
    if coordinates == "cartesian":
        return
    lower, upper = bounding_box(mesh)
    has_negative_radius = lower[0] < -1e-12 * max(upper[0], 0)
    if coordinates == "axisymmetric" and (mesh.geometry.dim > 2 or has_negative_radius):
        raise InputError("mesh.coordinates: an axisymmetric mesh is 1D or planar, with the radius x ≥ 0.")
    if coordinates == "spherical" and (mesh.geometry.dim > 1 or has_negative_radius):
        raise InputError("mesh.coordinates: a spherical mesh is an interval, with the radius x ≥ 0.")


def _check_cut(case: CaseFile, mesh: Mesh) -> None:
    """Refuse a cut that cannot be drawn now, and not after the run."""
    for index, output in enumerate(case.output):
        if output.cut is not None:
            with located(f"output[{index}].cut"):
                cut = read_cut(output.cut, mesh.topology.dim)
                if not mesh.comm.allreduce(cut.meets(mesh.geometry.x, mesh.geometry.dofmaps[0]), MPI.LOR):
                    raise cut.missed(describe_extent(mesh))
