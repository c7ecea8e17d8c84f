"""A function space whose fields may jump across some facets, as each side there has dofs of its own.

The mesh stays whole. So the terms of an interface are ordinary integrals over interior facets, and one field
can jump where another is continuous.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np
from dolfinx import fem, la
from mpi4py import MPI

from hindstep._mesh.rows import linked_groups
from hindstep._mesh.sides import local_count, two_sided


@dataclass(frozen=True, eq=False)
class Split:
    """This says where one field may jump, and where it exists.

    Attributes:
        cuts: The local facets across which it may jump.
        sides: A number for each local cell, which differs across a cut. A point on a cut counts to the lower.
        cells: The local cells in which it lives, if not in all. Their inner boundary is among the cuts.
    """

    cuts: np.ndarray
    sides: np.ndarray
    cells: np.ndarray | None = None


class SplitSpace(fem.FunctionSpace):
    """This is a scalar or mixed space, with a `Split` or None for each field. Its mesh needs ghost cells.

    Cells share a dof if a way leads from one to the other around its node that crosses no cut. So a field
    stays continuous where a cut ends inside the domain.

    Attributes:
        splits: The split of each field.
        whole_dofs: The dofmap of the space without cuts, which shows the dofs that share a node.
    """

    def __init__(self, whole: fem.FunctionSpace, splits: Sequence[Split | None]) -> None:
        self.splits = list(splits)
        self.whole_dofs: np.ndarray = whole.dofmap.list.copy()
        index_map, cell_dofs = _split_dofmap(whole, splits)
        cpp = dolfinx.cpp
        adjacency = cpp.graph.AdjacencyList_int32(cell_dofs)
        dofmap = cpp.fem.DofMap(whole.dofmap.dof_layout, index_map, 1, adjacency, 1)
        space = cpp.fem.FunctionSpace_float64(whole.mesh._cpp_object, whole.element._cpp_object, dofmap)
        super().__init__(whole.mesh, whole.ufl_element(), space)

    def with_all_cuts(self, whole: fem.FunctionSpace) -> "SplitSpace":
        """Return another scalar space on this mesh, cut wherever any field of this one is."""
        splits = [split for split in self.splits if split is not None]
        cuts = np.unique(np.concatenate([split.cuts for split in splits]))
        return SplitSpace(whole, [Split(cuts, splits[0].sides)])


def facet_columns(space: fem.FunctionSpace, field: int) -> np.ndarray:
    """Return a row for each facet of a cell, with the dofmap's columns that hold a field's dofs there."""
    fields = [space.sub(index) for index in range(space.num_sub_spaces)] or [space]
    first = sum(earlier.element.space_dimension for earlier in fields[:field])
    return first + np.array(fields[field].element.basix_element.entity_closure_dofs[-2])


def paired_columns(whole_dofs: np.ndarray, columns: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return the columns of the dofs on some `two_sided` facets, with the shape (side, facet, node)."""
    sides = []
    for cells, places in (facets[:, :2].T, facets[:, 2:].T):
        by_node = whole_dofs[cells[:, None], columns[places]].argsort(axis=1)
        sides.append(np.take_along_axis(columns[places], by_node, axis=1))
    return np.array(sides)


def global_indices(index_map: dolfinx.common.IndexMap) -> np.ndarray:
    """Return the global number of each local index, ghosts included."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts]).astype(np.int64)


def _split_dofmap(
    whole: fem.FunctionSpace, splits: Sequence[Split | None]
) -> tuple[dolfinx.common.IndexMap, np.ndarray]:
    """Number the dofs anew: on each rank those that lie on no cut, and then the others side by side."""
    comm = whole.mesh.comm
    dof_map = whole.dofmap.index_map
    cell_dofs = whole.dofmap.list
    is_cut = _dofs_on_cuts(whole, splits)
    cells, columns = np.nonzero(is_cut[cell_dofs])
    groups, owners = _groups_of_corners(whole, splits, is_cut, cells, columns)

    is_kept = ~is_cut[: dof_map.size_local]
    kept_counts = np.array(comm.allgather(int(is_kept.sum())))
    group_counts = np.bincount(owners, minlength=comm.size)
    starts = np.cumsum([0, *(kept_counts + group_counts)])
    first, end = starts[comm.rank : comm.rank + 2]
    kept_numbers = la.vector(dof_map, dtype=np.int64)
    kept_numbers.array[: dof_map.size_local] = first + np.cumsum(is_kept) - 1
    kept_numbers.scatter_forward()
    places_by_owner = np.argsort(np.argsort(owners, kind="stable"))
    group_numbers = np.cumsum(kept_counts)[owners] + places_by_owner
    numbers = kept_numbers.array[cell_dofs]
    numbers[cells, columns] = group_numbers[groups]

    is_ghost = (numbers < first) | (numbers >= end)
    ghosts, ghost_places = np.unique(numbers[is_ghost], return_inverse=True)
    local_dofs = numbers - first
    local_dofs[is_ghost] = end - first + ghost_places
    ghost_owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    index_map = dolfinx.common.IndexMap(comm, int(end - first), ghosts, ghost_owners, tag=0)
    return index_map, local_dofs.astype(np.int32)


def _dofs_on_cuts(whole: fem.FunctionSpace, splits: Sequence[Split | None]) -> np.ndarray:
    """Return, for each local dof, whether it lies on a cut of its field."""
    marks = la.vector(whole.dofmap.index_map)
    for field, split in enumerate(splits):
        if split is not None:
            cells, places = two_sided(whole.mesh, split.cuts)[:, :2].T
            marks.array[whole.dofmap.list[cells[:, None], facet_columns(whole, field)[places]]] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return marks.array > 0


def _groups_of_corners(
    whole: fem.FunctionSpace,
    splits: Sequence[Split | None],
    is_cut: np.ndarray,
    cells: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Group the corners, which are the entries (cell, column) of the dofmap, that are to share a dof.

    Return the group of each of the given corners, and a rank that holds each group. No rank sees all the
    cells around a node, so all ranks learn all the corners on the cuts.
    """
    mesh = whole.mesh
    comm: MPI.Comm = mesh.comm
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    cell_dofs = whole.dofmap.list
    first_corners = global_indices(cell_map) * cell_dofs.shape[1]
    links = [np.zeros((2, 0), np.int64)]
    for field, split in enumerate(splits):
        if split is not None:
            facets = np.setdiff1d(np.arange(local_count(mesh, mesh.topology.dim - 1)), split.cuts)
            facets = two_sided(mesh, facets)
            facets = facets[np.isin(facets[:, 0], cells)]
            paired = paired_columns(cell_dofs, facet_columns(whole, field), facets)
            corners = first_corners[facets[:, ::2].T, None] + paired
            links.append(corners[:, is_cut[cell_dofs[facets[:, :1], paired[0]]]])
    local_corners = first_corners[cells] + columns
    # They are sorted, as the ranks own consecutive cells.
    corners_by_rank = comm.allgather(local_corners[cells < cell_map.size_local])
    corners = np.concatenate(corners_by_rank)
    ends = np.searchsorted(corners, np.hstack(comm.allgather(np.hstack(links))))
    groups = linked_groups(len(corners), *ends)
    ranks = np.repeat(np.arange(comm.size), list(map(len, corners_by_rank)))
    _, first_of_group = np.unique(groups, return_index=True)
    return groups[np.searchsorted(corners, local_corners)], ranks[first_of_group]
