"""Mesh an interval that is made of named layers, each with its own grading."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hindstep._errors import InputError, located
from hindstep._mesh.arrays import EncodedRegion, MeshArrays
from hindstep._mesh.distribute import build_on_root, distribute
from hindstep._mesh.domain import Domain
from hindstep._mesh.limits import MAX_COORDINATE, check_cell_count, check_refine
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.refine import subdivide
from hindstep._mesh.shapes import MIN_CELL_WIDTH, MIN_RELATIVE_CELL_WIDTH, SIDE_NAMES


class Layer(NamedTuple):
    """Each cell of a layer is `growth` times as wide as the one before it."""

    name: str
    thickness: float
    cells: int
    growth: float = 1.0


def build_layers(
    comm: MPI.Comm, layers: Sequence[Layer], *, lower: float = 0.0, refine: int = 0, ghosts: bool = False
) -> Domain:
    """Lay the layers from `lower` on, and halve each cell `refine` times. Each name becomes a region."""
    check_refine(refine)
    return distribute(comm, build_on_root(comm, lambda: _arrays(layers, lower, 2**refine)), ghosts=ghosts)


def _arrays(layers: Sequence[Layer], lower: float, divisions: int) -> MeshArrays:
    counts = [layer.cells for layer in layers]
    cell_count = sum(counts)
    with located("mesh.layers"):
        check_cell_count(cell_count * divisions, remedy="Lower their cells, or mesh.refine.")
    points = [np.array([lower], float)]
    for index, layer in enumerate(layers):
        with located(f"mesh.layers[{index}]"):
            points.append(_nodes(layer, points[-1][-1], divisions)[1:])

    cell_names = np.repeat([layer.name for layer in layers], counts)
    regions = [
        EncodedRegion(name, 1, np.flatnonzero(cell_names == name))
        for name in dict.fromkeys(layer.name for layer in layers)
    ]
    for name, code in zip(SIDE_NAMES[0], (0, 2 * cell_count - 1), strict=True):
        regions.append(EncodedRegion(name, 0, np.array([code])))
    cells = np.arange(cell_count)[:, None] + np.arange(2)
    mesh = MeshArrays(ReferenceCell("interval"), np.concatenate(points)[:, None], cells, regions, convex=True)
    return subdivide(mesh, divisions)


def _nodes(layer: Layer, start: float, divisions: int) -> np.ndarray:
    """Return the nodes of a layer, or raise an InputError if its refined cells could not be told apart."""
    if not max(abs(start), layer.thickness) < MAX_COORDINATE:
        raise InputError("it reaches beyond 1e50. Rescale mesh.lower and the thicknesses.")
    exponents = np.arange(layer.cells) * np.log(layer.growth)
    ends = np.cumsum(np.exp(exponents - exponents.max()))  # the widest cell counts 1, so none overflows
    nodes = start + layer.thickness * np.append(0, ends / ends[-1])
    widths = np.diff(nodes) / divisions
    if (widths < np.maximum(MIN_RELATIVE_CELL_WIDTH * abs(nodes[1:]), MIN_CELL_WIDTH)).any():
        raise InputError(
            f"the thinnest cell of '{layer.name}' is {widths.min():.3g} wide, at "
            f"x = {nodes[widths.argmin()]:g}, which is too thin to tell its ends apart. "
            "Use fewer cells, or a growth nearer to 1."
        )
    return nodes
