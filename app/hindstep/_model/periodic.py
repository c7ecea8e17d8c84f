"""Pairing the dofs on opposite sides of a box."""

import numpy as np

from hindstep._errors import InputError, collectively
from hindstep._mesh.domain import bounding_box, exterior_facets
from hindstep._model.dirichlet import located_dofs
from hindstep._model.model import Model

AXES = ("x", "y", "z")


def periodic_pairs(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The owned dofs on the upper sides, and the global numbers of the dofs that they repeat."""
    from scipy.spatial import KDTree

    mesh, comm = model.mesh, model.mesh.comm
    if not set(model.periodic) <= set(AXES[: mesh.geometry.dim]):
        raise InputError(f"periodic: give a list of axes among {list(AXES[: mesh.geometry.dim])}.")
    periodic = np.array([axis in model.periodic for axis in AXES])
    lower, upper = bounding_box(mesh)
    tolerance = 1e-9 * np.linalg.norm(upper - lower)
    first = model.space.dofmap.index_map.local_range[0] * model.space.dofmap.index_map_bs
    copies, originals = [], []
    for field in model.fields:
        dofs = located_dofs(field, mesh.topology.dim - 1, exterior_facets(mesh))
        x = field.nodes(dofs).coordinates().T
        wraps = periodic & (abs(x - upper) < tolerance)
        is_copy = wraps.any(axis=1)
        is_original = (periodic & (abs(x - lower) < tolerance)).any(axis=1) & ~is_copy
        points = np.concatenate(comm.allgather(x[is_original]))
        numbers = np.concatenate(comm.allgather(first + dofs[is_original].astype(np.int64)))
        distance, nearest = KDTree(points).query(np.where(wraps, lower, x)[is_copy])
        unmatched = comm.allreduce(int(is_copy.sum())) < len(points)
        with collectively(comm):
            if unmatched or (distance > tolerance).any():
                raise InputError("periodic: the nodes of opposite sides do not match. Use a built-in box.")
        copies.append(dofs[is_copy])
        originals.append(numbers[nearest])
    return np.concatenate(copies), np.concatenate(originals)
