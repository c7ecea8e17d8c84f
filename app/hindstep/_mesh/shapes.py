"""The built-in shapes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from hindstep._errors import InputError, collectively, located, suggestion
from hindstep._mesh.ball import SECTORS, ball_arrays
from hindstep._mesh.distribute import distribute, from_root, partitioner
from hindstep._mesh.domain import Domain, Group
from hindstep._mesh.limits import check_cells, check_refine
from hindstep._mesh.reference import Cell

# The first cell type is the default.
SHAPES = {
    "interval": (1, ["interval"]),
    "rectangle": (2, ["triangle", "quadrilateral"]),
    "box": (3, ["tetrahedron", "hexahedron"]),
    "disk": (2, ["triangle"]),
    "ball": (3, ["tetrahedron"]),
}
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
CELLS, RADIUS = 32, 1.0
REMEDY = "Lower mesh.cells or mesh.refine."


def build_shape(
    comm: MPI.Comm,
    shape: str,
    *,
    lower: float | Sequence[float] | None = None,
    upper: float | Sequence[float] | None = None,
    cells: int | Sequence[int] = CELLS,
    radius: float = RADIUS,
    refine: int = 0,
    cell_type: str | None = None,
) -> Domain:
    """Mesh a shape. Each refinement doubles `cells`."""
    if shape not in SHAPES:
        raise InputError(f"mesh.shape: there is no shape '{shape}'. {suggestion(str(shape), SHAPES)}")
    dimension, cell_types = SHAPES[shape]
    if cell_type not in (None, *cell_types):
        raise InputError(
            f"mesh.cell_type: the shape {shape} takes {' or '.join(cell_types)}, not '{cell_type}'."
        )
    check_refine(refine)
    is_round = shape in ("disk", "ball")
    counts = _numbers("cells", cells, 1 if is_round else dimension, Integral)
    if min(counts) < 1:
        raise InputError(f"mesh.cells must be at least 1, not {cells}.")
    if is_round:
        return _ball(comm, dimension, _numbers("radius", radius, 1, Real)[0], int(counts[0]), int(refine))
    low = _numbers("lower", 0 if lower is None else lower, dimension, Real)
    high = _numbers("upper", 1 if upper is None else upper, dimension, Real)
    counts = [int(count) << int(refine) for count in counts]
    return _box(comm, np.array([low, high], float), counts, cell_type or cell_types[0])


def _numbers(key: str, given: Any, count: int, kind: type) -> list[Any]:
    """A list of `count` numbers; a single one stands for all."""
    values: list[Any] = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * count
    if len(values) != count or not all(
        not isinstance(value, bool) and isinstance(value, kind) and -1e50 < values[i] < 1e50
        for i, value in enumerate(values)
    ):
        what = "a whole number" if kind is Integral else "a number"
        several = f" or a list of {count}" if count > 1 else ""
        raise InputError(f"mesh.{key} must be {what} (finite, below 1e50){several}, not {given!r}.")
    return values


def _ball(comm: MPI.Comm, dimension: int, radius: float, cells: int, refine: int) -> Domain:
    if radius < 1e-50:
        raise InputError(f"mesh.radius must be positive (at least 1e-50), not {radius}.")
    layers = (cells + 1) // 2 << refine
    with collectively(comm), located("mesh.cells"):
        check_cells(SECTORS[dimension] * layers**dimension, math.comb(dimension + 2, 2), REMEDY)
    domain = distribute(comm, from_root(comm, lambda: ball_arrays(dimension, radius, layers)))
    if cells % 2:
        domain.notes.append(f"mesh.cells was raised from {cells} to {cells + 1}: the centre is a vertex.")
    return domain


def _box(comm: MPI.Comm, corners: np.ndarray, counts: list[int], cell_type: str) -> Domain:
    if not (corners[1] > corners[0]).all():
        low, high = corners.tolist()
        raise InputError(f"mesh.upper {high} must exceed mesh.lower {low} in every coordinate.")
    total = math.prod(counts) * {"triangle": 2, "tetrahedron": 6}.get(cell_type, 1)
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    with collectively(comm), located("mesh.cells"):
        check_cells(total, Cell(cell_type).vertices, REMEDY, machines)
    widths = (corners[1] - corners[0]) / counts
    # dolfinx has an absolute threshold too.
    if (widths < np.maximum(1e-13 * abs(corners).max(axis=0), 1e-15)).any():
        raise InputError(
            "mesh.lower and mesh.upper are too close to tell the cells apart. Shift or rescale them."
        )

    # Consecutive cells make slabs across the last axis, as good as any partition while they are thick.
    parts = partitioner(comm, total, in_order=4 * counts[-1] >= comm.size * max(counts))
    options = {"ghost_mode": dolfinx.mesh.GhostMode.none, "partitioner": parts}
    if len(counts) == 1:
        mesh = dolfinx.mesh.create_interval(comm, counts[0], corners[:, 0].tolist(), **options)
    else:
        create = dolfinx.mesh.create_rectangle if len(counts) == 2 else dolfinx.mesh.create_box
        mesh = create(comm, corners.tolist(), counts, dolfinx.mesh.CellType[cell_type], **options)

    def side(axis: int, position: float) -> np.ndarray:
        return dolfinx.mesh.locate_entities_boundary(
            mesh, len(counts) - 1, lambda x: abs(x[axis] - position) < widths[axis] / 4
        )

    groups = [
        Group(name, len(counts) - 1, partial(side, axis, position))
        for axis in range(len(counts))
        for name, position in zip(SIDES[axis], corners[:, axis], strict=True)
    ]
    return Domain(mesh, groups, convex=True)
