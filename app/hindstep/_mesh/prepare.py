"""From a file's contents to a checked mesh with its regions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.arrays import Members, MeshArrays
from hindstep._mesh.cells import CELLS, from_vtk, unify
from hindstep._mesh.checks import boundary_facets, check_shapes, crack_notes
from hindstep._mesh.convexity import is_convex
from hindstep._mesh.domain import KINDS
from hindstep._mesh.formats.contents import Contents
from hindstep._mesh.limits import check_cells
from hindstep._mesh.membership import Regions


def prepare(contents: Contents) -> MeshArrays:
    notes, dimension = list(contents.notes), contents.dimension
    if not dimension:
        raise InputError("the file has no cells. Generate the mesh before saving it.")
    _check_references(contents)
    blocks = [block for block in contents.blocks if len(block.nodes)]
    check_cells(sum(len(block.nodes) for block in blocks if block.dimension == dimension))
    points, top = unify(in_space(contents.points), [b for b in blocks if b.dimension == dimension], notes)

    used = np.zeros(len(points), bool)
    used[top.nodes] = True
    numbers = np.where(used, np.cumsum(used) - 1, -1)
    cell = CELLS[top.type]
    mesh = MeshArrays(
        cell, _coordinates(points[used], dimension, notes), numbers[top.nodes[:, from_vtk(cell)]]
    )
    check_shapes(mesh)
    boundary, cells_per_facet = boundary_facets(mesh)

    regions = Regions(mesh, boundary)
    for label, rows in top.regions.items():
        regions.add(label, dimension, rows)
    regions.add_blocks([replace(b, nodes=numbers[b.nodes]) for b in blocks if b.dimension < dimension])
    regions.add_node_sets({label: numbers[nodes] for label, nodes in contents.node_sets.items()})
    members = regions.members()

    notes += regions.notes + _region_notes(members, dimension, boundary) + crack_notes(mesh, boundary)
    convex = is_convex(mesh, boundary)
    if convex is False:
        notes.append("The domain is not convex: at a re-entrant corner or edge the order in space may drop.")
    notes = list(dict.fromkeys(notes))
    return replace(mesh, regions=members, notes=notes, convex=convex, cells_per_facet=cells_per_facet)


def in_space(points: np.ndarray) -> np.ndarray:
    """Points with three coordinates, in double precision."""
    points = np.asarray(points, float)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _check_references(contents: Contents) -> None:
    if not len(contents.points):
        raise InputError("the file has no nodes. If it holds only tags, give it as the facets of its mesh.")
    for nodes in *(block.nodes for block in contents.blocks), *contents.node_sets.values():
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(contents.points):
            raise InputError(
                f"a cell or a set uses a node beyond the file's {len(contents.points)}. Export it again."
            )
    for block in contents.blocks:
        for (name, _), rows in block.regions.items():
            if rows.size and not 0 <= rows.min() <= rows.max() < len(block.nodes):
                raise InputError(f"region '{name}' lists cells that the file lacks. Export it again.")


def _coordinates(points: np.ndarray, dimension: int, notes: list[str]) -> np.ndarray:
    """Drop z, and then y, if it is the same everywhere."""
    if not (abs(points) < 1e50).all():
        raise InputError(
            "a node has a coordinate that is NaN, infinite or above 1e50. Export the mesh again."
        )
    extents = np.ptp(points, axis=0)
    rounding, space = 1e-12 * extents.max(), 3
    while space > dimension and extents[space - 1] <= rounding:
        space -= 1
        if abs(level := points[0, space]) > rounding:
            notes.append(f"The mesh lies at {'xyz'[space]} = {level:g}; that coordinate is dropped.")
    if space > dimension:
        notes.append(
            f"The cells are {KINDS[dimension]} in {space} dimensions, and the equation is solved along them. "
            "If they should enclose the domain: Gmsh saves only cells that are in a physical group."
        )
    return np.ascontiguousarray(points[:, :space])


def _region_notes(regions: list[Members], dimension: int, boundary: np.ndarray) -> list[str]:
    notes = []
    for region in regions:
        if region.strays:
            notes.append(
                f"Region '{region.name}' has {region.strays} {KINDS[region.dimension]} that are no part of "
                "any cell, so it cannot be used. Embed them in the mesh."
            )
        if (region.name, region.dimension) == ("boundary", dimension - 1):
            covered = int(np.isin(boundary, region.codes).sum())
            if not covered == len(boundary) == len(region.codes):
                notes.append(
                    "Here 'boundary' means the file's group of that name, not the whole boundary: it has "
                    f"{covered} of {len(boundary)} exterior facets, and {len(region.codes) - covered} others."
                )
    return notes
