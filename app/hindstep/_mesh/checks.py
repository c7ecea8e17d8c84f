"""What can be wrong with the cells of a whole mesh."""

from __future__ import annotations

import basix
import numpy as np

from hindstep._errors import InputError
from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.reference import volume_factor
from hindstep._mesh.rows import chunks, set_keys


def place(points: np.ndarray) -> str:
    return f"near ({', '.join(f'{x:.6g}' for x in points.mean(axis=0))})"


def check_shapes(mesh: MeshArrays) -> None:
    """Refuse cells that are flat, or folded over themselves. Either orientation is fine."""
    cell = mesh.cell
    at, _ = basix.make_quadrature(basix.CellType[cell.name], 0 if cell.is_affine else 2)
    for part in chunks(len(mesh.cells)):
        cells = mesh.cells[part]
        tangents = cell.tangents(mesh.points[cells], at)
        factors = volume_factor(tangents)
        floor = 1e-14 * np.linalg.norm(tangents, axis=1).prod(axis=0)
        bad = ~((factors > floor).all(axis=1) | (factors < -floor).all(axis=1))
        bad |= (np.diff(np.sort(cells, axis=1)) == 0).any(axis=1)
        if bad.any():
            where = place(mesh.points[cells[bad.argmax()]])
            raise InputError(
                f"the {cell.name} {where} is degenerate: flat, collapsed or folded. Mesh that part again."
            )


def boundary_facets(mesh: MeshArrays) -> tuple[np.ndarray, int]:
    """The codes of the facets on the boundary, and the most cells that share a facet."""
    local = mesh.cell.topology[-2]
    facets = mesh.cells[:, local].reshape(-1, local.shape[1])
    keys = set_keys(facets)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    if counts.max() > 2 and mesh.cell.dimension == mesh.points.shape[1]:
        where = place(mesh.points[facets[order[starts[counts.argmax()]]]])
        raise InputError(f"cells overlap: {counts.max()} share the facet {where}. Mesh that part again.")
    return np.sort(order[starts[counts == 1]]), max(2, int(counts.max()))


def crack_notes(mesh: MeshArrays, boundary: np.ndarray) -> list[str]:
    """Parts that touch but share no nodes look like one body, and exchange nothing."""
    cells, facets = np.divmod(boundary, len(mesh.cell.topology[-2]))
    points = mesh.points[np.unique(mesh.cells[cells[:, None], mesh.cell.topology[-2][facets]])]
    if not len(points):
        return []
    rounded = np.rint((points - points[0]) / np.ptp(mesh.points, axis=0).max() * 2**33)
    _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if counts.max() == 1:
        return []
    where = place(points[first[[counts.argmax()]]])
    return [
        f"Nodes coincide without being joined at {(counts > 1).sum()} places, one {where}: "
        "nothing flows across such a seam. To join the parts, merge the nodes (in Gmsh: Coherence)."
    ]
