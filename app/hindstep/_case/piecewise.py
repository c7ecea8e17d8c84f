"""Expressions for many regions at once, whose compiled code does not grow with the number of regions."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from mpi4py import MPI

from hindstep._mesh.domain import Region
from hindstep._model.constants import Indicator
from hindstep._model.families import Family, families
from hindstep._model.symbolic import Expr


class CellValues(Indicator):
    """This function has `values[choices[i]]` on `cells[i]`, and the first of the values on other cells."""

    def __init__(self, mesh: Mesh, cells: np.ndarray, choices: np.ndarray, values: np.ndarray) -> None:
        super().__init__(mesh, cells)
        self.x.array[:] = values[0]
        self.x.array[self.function_space.dofmap.list[cells, 0]] = values[choices]


def on_cells(
    mesh: Mesh, regions: Sequence[Region], values: Sequence[Expr], elsewhere: Expr | None, time: Expr
) -> Expr:
    """Return the expression that has each value in its region of cells, or the later where two overlap.

    `elsewhere` holds outside the regions. It is None if they cover the mesh.
    """
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    holding_region = np.full(cell_map.size_local + cell_map.num_ghosts, -1)
    for index, region in enumerate(regions):
        holding_region[region.entities] = index

    branches = []
    branch_of_cell = np.full(len(holding_region), -1)
    for family in families(values, time):
        cells = np.flatnonzero(np.isin(holding_region, family.members))
        members = np.searchsorted(family.members, holding_region[cells])
        branch_of_cell[cells] = len(branches)
        branches.append(family.expression(partial(CellValues, mesh, cells, members)))
    if elsewhere is not None:
        branch_of_cell[branch_of_cell < 0] = len(branches)
        branches.append(elsewhere)
    selector = CellValues(mesh, np.arange(len(branch_of_cell)), branch_of_cell, np.arange(len(branches)))
    return _choice(selector, branches, 0)


def on_facets(
    mesh: Mesh, regions: Sequence[Region], values: Sequence[Expr], time: Expr
) -> list[tuple[Region, Expr]]:
    """Return a few regions of exterior facets with a value each, whose sum is that of the given ones."""
    return [pair for family in families(values, time) for pair in _layers(mesh, regions, family)]


def _choice(selector: Expr, branches: Sequence[Expr], first: int) -> Expr:
    """Return the branch that `selector` names, counted from `first`. Halving keeps the nesting shallow."""
    if len(branches) == 1:
        return branches[0]
    half = len(branches) // 2
    lower = _choice(selector, branches[:half], first)
    upper = _choice(selector, branches[half:], first + half)
    return ufl.conditional(ufl.lt(selector, first + half - 0.5), lower, upper)


def _layers(mesh: Mesh, regions: Sequence[Region], family: Family) -> Iterator[tuple[Region, Expr]]:
    """Yield the facets of a family with their value, in layers in which a cell has one member's only.

    A cell holds one set of numbers, but may have facets in several regions, and regions may overlap.
    """
    dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dimension, dimension + 1)
    cells_of_facet = mesh.topology.connectivity(dimension, dimension + 1)
    own_regions = [regions[index] for index in family.members]
    name = ", ".join(region.name for region in own_regions)
    facets = np.concatenate([region.entities for region in own_regions])
    members = np.repeat(np.arange(len(own_regions)), [len(region.entities) for region in own_regions])
    cells = cells_of_facet.array[cells_of_facet.offsets[facets]]
    while mesh.comm.allreduce(len(facets) > 0, MPI.LOR):
        layer_cells, firsts, places = np.unique(cells, return_index=True, return_inverse=True)
        layer_members = members[firsts]
        is_in_layer = members == layer_members[places]
        value = family.expression(partial(CellValues, mesh, layer_cells, layer_members))
        yield Region(name, dimension, np.sort(facets[is_in_layer])), value
        facets, members, cells = facets[~is_in_layer], members[~is_in_layer], cells[~is_in_layer]
