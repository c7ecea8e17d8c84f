"""Evaluate a field from a file at the points of another mesh, keeping its jumps."""

import numpy as np
from mpi4py import MPI

from hindstep._io.field_file import FileField
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.rows import chunks, linked_groups, number_sets
from hindstep._mesh.search import CellSearch, reach_boxes

# These fractions of its diameter say how far a cell reaches: within the mesh, and at its boundary,
# where two meshes of one curved body differ.
_INNER_REACH = 1e-4
_BOUNDARY_REACH = 0.15
_ROUNDING = 1e-5  # of coordinates with six digits
_NUDGE = 1e-3  # of the way from a point to the centre of its own cell
_JUMP = 1e-9  # as a fraction of the values; cells that differ by less agree
_POINTS_PER_CHUNK = 2**14


class FieldSampler:
    """This evaluates, on each rank, the part of a field that is near that rank's `nodes`.

    Making it is collective, and only rank 0 gives the `field`. Coordinates beyond those of the nodes are
    left out. A *body* is a set of cells that hang together by their nodes, as each side of an interface does.
    """

    def __init__(self, comm: MPI.Comm, field: FileField | None, nodes: np.ndarray) -> None:
        boxes = comm.gather((nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)))
        shares = None if field is None or boxes is None else _shares(field, boxes)
        self._reference_cell, coordinates, reach, self._values, self._bodies = comm.scatter(shares)
        self._search = CellSearch(self._reference_cell, coordinates, reach)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the values at points, whether each point was found, and whether a jump is at or near it."""
        values = np.full(len(points), np.nan)
        is_found, is_at_jump = np.zeros((2, len(points)), bool)
        for chunk in chunks(len(points), _POINTS_PER_CHUNK):
            rows, cells, place = self._search.near(points[chunk])
            candidates = self._evaluate(cells, place.reference_points)
            found, best = _best(rows, ~place.is_inside, place.distances, cells)
            values[chunk][found] = candidates[best]
            is_found[chunk][found] = True
            chosen = best[np.searchsorted(found, rows)]
            agrees = np.isclose(candidates, candidates[chosen], rtol=_JUMP, atol=0)
            is_other_body = self._bodies[cells] != self._bodies[cells[chosen]]
            is_at_jump[chunk][rows[is_other_body | (place.is_inside & ~agrees)]] = True
        return values, is_found, is_at_jump

    def on_side(self, points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Return the values at points near jumps, on the side of a cell that has this centre.

        The body comes first, because two meshes of a curved interface leave nodes on its wrong side.
        """
        values = np.full(len(points), np.nan)
        for chunk in chunks(len(points), _POINTS_PER_CHUNK):
            rows, cells, place = self._search.near(points[chunk])
            is_other_body = self._bodies[cells] != self._bodies_at(centres[chunk])[rows]
            nudged = points[chunk] + _NUDGE * (centres[chunk] - points[chunk])
            distances = self._search.project(nudged[rows], cells).distances
            found, best = _best(rows, is_other_body, ~place.is_inside, distances, cells)
            values[chunk][found] = self._evaluate(cells[best], place.reference_points[best])
        return values

    def _bodies_at(self, points: np.ndarray) -> np.ndarray:
        """Return the body at each point, or -1 if there is none."""
        rows, cells, place = self._search.near(points)
        found, best = _best(rows, place.distances, cells)
        bodies = np.full(len(points), -1)
        bodies[found] = self._bodies[cells[best]]
        return bodies

    def _evaluate(self, cells: np.ndarray, reference_points: np.ndarray) -> np.ndarray:
        return np.einsum(
            "pn,pn->p", self._reference_cell.shape_functions(reference_points), self._values[cells]
        )


def _best(rows: np.ndarray, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and for each the index of its entry with the least keys, taken in turn."""
    order = np.lexsort((*keys[::-1], rows))
    distinct, first = np.unique(rows[order], return_index=True)
    return distinct, order[first]


def _reach(field: FileField, coordinates: np.ndarray) -> np.ndarray:
    """Return for each cell how far outside it a point may lie, and still take its value."""
    facets = field.cells[:, field.reference_cell.facet_vertices]
    _, facet_numbers = number_sets(facets.reshape(-1, facets.shape[2]))
    is_at_boundary = (np.bincount(facet_numbers)[facet_numbers] == 1).reshape(len(facets), -1).any(axis=1)
    diameters = np.linalg.norm(np.ptp(coordinates, axis=1), axis=1)
    boundary_reach = _BOUNDARY_REACH * diameters
    if coordinates.shape[2] == 1:  # an interval has no curved boundary
        boundary_reach = np.minimum(boundary_reach, _ROUNDING * abs(coordinates).max(axis=(1, 2)))
    return np.maximum(_INNER_REACH * diameters, is_at_boundary * boundary_reach)


def _shares(field: FileField, boxes: list[tuple[np.ndarray, np.ndarray]]) -> list[tuple]:
    """Return for each box the cell type, and the coordinates, reach, values and bodies of cells near it."""
    coordinates = field.points[:, : len(boxes[0][0])][field.cells]
    reach = _reach(field, coordinates)
    lower, upper = reach_boxes(field.reference_cell, coordinates, reach)
    first_nodes = np.repeat(field.cells[:, 0], field.cells.shape[1])
    node_bodies = linked_groups(len(field.points), first_nodes, field.cells.ravel())
    arrays = (coordinates, reach, field.values, node_bodies[field.cells[:, 0]])
    # A fresh copy lacks the cached Basix element, which cannot be pickled.
    reference_cell = ReferenceCell(field.reference_cell.name, field.reference_cell.degree)
    masks = (((lower <= end) & (upper >= start)).all(axis=1) for start, end in boxes)
    return [(reference_cell, *(array[is_near] for array in arrays)) for is_near in masks]
