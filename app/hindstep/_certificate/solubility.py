"""The weights that make an equation with partitions symmetric.

If u = S·w with a constant solubility S in each body, a partition is continuity of w. The equations divided by
S are then those of a symmetric problem, and the theorems hold in the norm with the weight capacity/S.
"""

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.system import System
from hindstep._certificate.hypotheses import NotApplicable
from hindstep._model.split_space import global_indices
from hindstep._model.symbolic import is_uniform, value_of


def inverse_solubilities(system: System) -> PETSc.Vec | None:
    """Return 1/S at each dof, or None without partitions. S is 1 on the first side of the first partition."""
    model = system.model
    if not model.partitions:
        return None
    if not all(is_uniform(partition.ratio) for partition in model.partitions):
        raise NotApplicable("a partition varies along its interface")
    bodies = _bodies(system)
    comm = model.mesh.comm
    cell_dofs = model.space.dofmap.list
    ratios = []
    for partition in model.partitions:
        pairs = np.unique(bodies[cell_dofs[partition.facets[:, ::2], 0]], axis=0).tolist()
        ratios += [(*pair, value_of(partition.ratio)) for pair in sorted(comm.allreduce(pairs))]
    solubilities = _solubilities(ratios)
    weights = system.layout.vector()
    present, places = np.unique(bodies[: system.layout.size], return_inverse=True)
    weights.array[:] = np.array([1 / solubilities.get(body, 1.0) for body in present.tolist()])[places]
    return weights


def _bodies(system: System) -> np.ndarray:
    """Return for each local dof the least global dof that is coupled to it other than through a partition."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    model = system.model
    numbers = global_indices(model.space.dofmap.index_map)
    first = model.space.dofmap.index_map.local_range[0]
    offsets, columns, _ = system.mass_matrix(float(model.time.value), system.layout.vector()).getValuesCSR()
    rows = first + np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    known, places = np.unique(np.concatenate([numbers, rows, columns]), return_inverse=True)
    own, ends = places[: len(numbers)], places[len(numbers) :].reshape(2, -1)
    _, parts = connected_components(
        csr_array((np.ones(len(rows), bool), tuple(ends)), (len(known),) * 2), False
    )
    least = known[np.unique(parts, return_index=True)[1]][parts]
    # The ranks join their parts at the dofs that they share.
    is_foreign = (known < first) | (known >= first + system.layout.size)
    comm = model.mesh.comm
    is_shared = np.isin(known, np.concatenate(comm.allgather(known[is_foreign])))
    links = np.hstack(comm.allgather(np.array([known[is_shared], least[is_shared]])))
    names, ends = np.unique(np.hstack([links, [np.unique(least)] * 2]), return_inverse=True)
    ends = ends.reshape(2, -1)
    _, parts = connected_components(
        csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (len(names),) * 2), False
    )
    return names[np.unique(parts, return_index=True)[1]][parts][np.searchsorted(names, least[own])]


def _solubilities(ratios: list[tuple[int, int, float]]) -> dict[int, float]:
    """Return a solubility for each body, from the ratio of the second to the first of some pairs."""
    solubilities: dict[int, float] = {}
    while ratios:
        linked = (each for each in ratios if each[0] in solubilities or each[1] in solubilities)
        first, second, ratio = chosen = next(linked, ratios[0])
        ratios = [each for each in ratios if each != chosen]
        solubilities.setdefault(first, solubilities.get(second, ratio) / ratio)
        solubilities.setdefault(second, solubilities[first] * ratio)
        if abs(solubilities[second] / (solubilities[first] * ratio) - 1) > 1e-14:
            raise NotApplicable("the partitions are not the ratios of one solubility for each body")
    return solubilities
