"""Find the cells that hold some points or nearly do, among cells that are given as plain arrays."""

from typing import NamedTuple

import dolfinx
import numpy as np
from mpi4py import MPI

from hindstep._mesh.arrays import pad_to_3d
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.rows import chunks

# These are in reference coordinates, so they suit cells of any size and any aspect ratio.
_TOUCH_TOLERANCE = 1e-4  # allows for a file's rounded coordinates
_NEWTON_TOLERANCE = 1e-9
_BULGE = 0.125  # a parabola leaves the range of its three nodes by at most this fraction
_MOST_ITERATIONS = 12
_NODES_PER_CHUNK = 2**18


class Projection(NamedTuple):
    """This says where points lie in cells, with a row for each pair of a point and a cell.

    Attributes:
        is_inside: Whether the point is in the cell up to rounding, or straight over it if it is a facet.
        reference_points: Where the point is if it is inside, and else a nearby point of the cell.
        distances: How far the point is from the cell.
    """

    is_inside: np.ndarray
    reference_points: np.ndarray
    distances: np.ndarray


class CellSearch:
    """This searches cells whose `coordinates` have the shape (cells, nodes, axes), on this rank alone.

    `reach` says for each cell from how far away a point still counts as near it.
    """

    def __init__(self, reference_cell: ReferenceCell, coordinates: np.ndarray, reach: np.ndarray) -> None:
        self._reference_cell = reference_cell
        self._coordinates = coordinates
        self._reach = reach
        # dolfinx pads all boxes alike, so it is given the diagonals of boxes that are padded already.
        # They are every other cell of a chain, as it takes quadratic time to mesh cells that do not touch.
        corners = np.hstack(reach_boxes(reference_cell, coordinates, reach)).reshape(-1, coordinates.shape[2])
        chain = dolfinx.mesh.create_interval(MPI.COMM_SELF, len(corners) + 1, [0, 1])
        chain.geometry.x[:] = np.pad(pad_to_3d(corners), ((0, 2), (0, 0)))[
            chain.geometry.input_global_indices
        ]
        self._cell_of_box, is_link = np.divmod(chain.topology.original_cell_index, 2)
        diagonals = np.flatnonzero((is_link == 0) & (self._cell_of_box < len(coordinates)))
        self._tree = dolfinx.geometry.bb_tree(chain, 1, entities=diagonals.astype(np.int32))

    def near(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Projection]:
        """Return all pairs of a point and a cell within reach: the point's row, the cell, and the place."""
        boxes = dolfinx.geometry.compute_collisions_points(self._tree, pad_to_3d(points))
        rows = np.repeat(np.arange(len(points)), np.diff(boxes.offsets))
        cells = self._cell_of_box[boxes.array]
        projection = self.project(points[rows], cells)
        is_near = projection.distances <= self._reach[cells]
        return rows[is_near], cells[is_near], Projection(*(column[is_near] for column in projection))

    def project(self, points: np.ndarray, cells: np.ndarray) -> Projection:
        """Return where each point lies in the cell of the same row."""
        count = len(points)
        result = Projection(
            np.empty(count, bool), np.empty((count, self._reference_cell.dimension)), np.empty(count)
        )
        for chunk in chunks(count, 1 + _NODES_PER_CHUNK // self._coordinates.shape[1]):
            nodes = self._coordinates[cells[chunk]]
            # Coordinates relative to a cell's first node keep their digits far from the origin.
            part = self._invert(nodes - nodes[:, :1], points[chunk] - nodes[:, 0])
            for column, values in zip(result, part, strict=True):
                column[chunk] = values
        return result

    def _invert(self, nodes: np.ndarray, points: np.ndarray) -> Projection:
        """Invert the maps of cells by the Gauss–Newton method, with iterates that stay in the cell."""
        cell = self._reference_cell
        clamped = np.tile(cell.element.points.mean(axis=0), (len(points), 1))
        free = clamped.copy()
        active = np.arange(len(points))
        for _ in range(1 if cell.is_affine else _MOST_ITERATIONS):
            previous = clamped[active]
            mapped = cell.element.tabulate(1, previous)[..., 0].transpose(1, 0, 2) @ nodes[active]
            residuals, tangents = points[active] - mapped[:, 0], mapped[:, 1:]
            free[active] = previous + _least_squares(tangents, residuals)
            clamped[active] = self._clamp(free[active])
            active = active[abs(clamped[active] - previous).max(axis=1) > _NEWTON_TOLERANCE]
            if not len(active):
                break
        is_inside = abs(free - clamped).max(axis=1) <= _TOUCH_TOLERANCE
        nearest = np.einsum("pn,pnd->pd", cell.shape_functions(clamped), nodes)
        distances = np.linalg.norm(points - nearest, axis=1)
        return Projection(is_inside, np.where(is_inside[:, None], free, clamped), distances)

    def _clamp(self, reference_points: np.ndarray) -> np.ndarray:
        """Move the points that are outside the reference cell onto its boundary."""
        if not self._reference_cell.is_simplex:
            return reference_points.clip(0, 1)
        barycentric = np.column_stack([1 - reference_points.sum(axis=1), reference_points]).clip(0)
        return barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True)


def reach_boxes(
    reference_cell: ReferenceCell, coordinates: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper corners of the boxes in which the points near each cell lie."""
    lower, upper = coordinates.min(axis=1), coordinates.max(axis=1)
    padding = reach[:, None] + (reference_cell.degree > 1) * _BULGE * (upper - lower)
    return lower - padding, upper + padding


def _least_squares(tangents: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return for each row the combination of its tangents that is nearest to its residual."""
    if tangents.shape[1] == tangents.shape[2] and np.linalg.det(tangents).all():
        return np.linalg.solve(tangents.transpose(0, 2, 1), residuals[..., None])[..., 0]
    return (residuals[:, None] @ np.linalg.pinv(tangents))[:, 0]  # slower, but takes facets and flat cells
