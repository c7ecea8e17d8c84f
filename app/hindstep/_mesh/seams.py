"""Join parts that were meshed apart, where their boundary faces match node for node."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from hindstep._mesh.arrays import MeshArrays, nodes_of_entities
from hindstep._mesh.checks import check_cell_shapes, find_boundary_facets
from hindstep._mesh.prepare import with_shape_notes
from hindstep._mesh.reference import ReferenceCell
from hindstep._mesh.rows import linked_groups
from hindstep._mesh.search import CellSearch

# These are fractions of the shortest edge of the cells on either side. Nodes match within the first,
# which allows for rounded coordinates. A face touches another that it lies over within the second.
MATCH_TOLERANCE = 1e-3
TOUCH_TOLERANCE = 2e-2


@dataclass(frozen=True)
class Faces:
    """These are boundary faces, each with the shortest edge of its cell as its size."""

    reference_cell: ReferenceCell  # of the cells
    coordinates: np.ndarray  # shape (faces, nodes per face, axes), with the vertices first
    sizes: np.ndarray

    @classmethod
    def of(cls, reference_cell: ReferenceCell, cells: np.ndarray, local_facets: np.ndarray) -> "Faces":
        """Return a face of each of some cells, whose coordinates have the shape (cells, nodes, axes)."""
        local_nodes = reference_cell.entity_nodes(reference_cell.dimension - 1)[local_facets]
        starts, ends = reference_cell.topology[1].T
        sizes = np.linalg.norm(cells[:, ends] - cells[:, starts], axis=2).min(axis=1)
        return cls(reference_cell, np.take_along_axis(cells, local_nodes[:, :, None], axis=1), sizes)

    def __getitem__(self, rows: np.ndarray) -> "Faces":
        return Faces(self.reference_cell, self.coordinates[rows], self.sizes[rows])

    @property
    def centres(self) -> np.ndarray:
        return self.coordinates.mean(axis=1)


def match_faces(first: Faces, second: Faces) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows of the faces that match, in `first` and in `second`.

    The third array gives, for each node of such a face of `first`, the local node of its partner.
    """
    if not (len(first.sizes) and len(second.sizes)):
        return np.zeros(0, int), np.zeros(0, int), np.zeros((0, first.coordinates.shape[1]), int)
    _, partners = KDTree(second.centres).query(first.centres)
    gaps = np.linalg.norm(first.coordinates[:, :, None] - second.coordinates[partners, None], axis=3)
    tolerances = MATCH_TOLERANCE * np.minimum(first.sizes, second.sizes[partners])
    rows = np.flatnonzero(gaps.min(axis=2).max(axis=1) <= tolerances)
    return rows, partners[rows], gaps[rows].argmin(axis=2)


def touching_point(first: Faces, second: Faces) -> np.ndarray | None:
    """Return the centre of a face that lies on a face of the other set, or None if there is none."""
    dimension = first.reference_cell.dimension - 1
    if not (dimension and len(first.sizes) and len(second.sizes)):
        return None
    face_cell = first.reference_cell.entity_cell(dimension)
    centre_weights = face_cell.shape_functions(face_cell.element.points.mean(axis=0, keepdims=True))[0]
    for faces, others in (first, second), (second, first):
        centres = centre_weights @ faces.coordinates
        search = CellSearch(face_cell, others.coordinates, TOUCH_TOLERANCE * others.sizes)
        rows, _, place = search.near(centres)
        touching = rows[place.is_inside & (place.distances <= TOUCH_TOLERANCE * faces.sizes[rows])]
        if len(touching):
            return centres[touching[0]]
    return None


def join(mesh: MeshArrays, seams: Sequence[tuple[np.ndarray, np.ndarray]]) -> MeshArrays:
    """Return the mesh with the nodes of matching faces merged, for each seam between two sets of cells."""
    reference_cell = mesh.reference_cell
    local_nodes = reference_cell.entity_nodes(reference_cell.dimension - 1)
    boundary_codes, _ = find_boundary_facets(mesh)
    cells, local_facets = np.divmod(boundary_codes, len(local_nodes))
    faces = Faces.of(reference_cell, mesh.points[mesh.cells[cells]], local_facets)
    face_nodes = nodes_of_entities(mesh.cells, local_nodes, boundary_codes)
    node_pairs = []
    for seam in seams:
        first, second = (np.isin(cells, side) for side in seam)
        rows, partners, partner_nodes = match_faces(faces[first], faces[second])
        others = np.take_along_axis(face_nodes[second][partners], partner_nodes, axis=1)
        node_pairs.append([face_nodes[first][rows].ravel(), others.ravel()])

    # Where more than two parts meet, a node has several partners.
    node_numbers = linked_groups(len(mesh.points), *np.hstack(node_pairs))
    _, kept_nodes = np.unique(node_numbers, return_index=True)
    joined = replace(mesh, points=mesh.points[kept_nodes], cells=node_numbers.astype(np.int64)[mesh.cells])
    check_cell_shapes(joined)
    boundary_codes, cells_per_facet = find_boundary_facets(joined)
    return with_shape_notes(replace(joined, cells_per_facet=cells_per_facet), boundary_codes)
