"""This module renders the domain with pyvista, coloured by a field."""

import numpy as np
import pyvista as pv
from matplotlib import colormaps

from hindstep._io.simplices import EDGES, kuhn_simplices
from hindstep._plots.cut import Cut
from hindstep._plots.figures import COLOUR_MAP, plain_label
from hindstep._plots.stored_frames import StoredFrames

_VTK_CELL_TYPES = {
    "Polyline": pv.CellType.LINE,
    "Triangle": pv.CellType.TRIANGLE,
    "Triangle_6": pv.CellType.QUADRATIC_TRIANGLE,
    "Quadrilateral": pv.CellType.QUAD,
    "Tetrahedron": pv.CellType.TETRA,
    "Tetrahedron_10": pv.CellType.QUADRATIC_TETRA,
    "Hexahedron": pv.CellType.HEXAHEDRON,
}
_MOST_TRIANGLES = 40_000  # about the most that curved cells are cut into
_MOST_HALVINGS = 3  # of a curved edge
_FEATURE_ANGLE = 40  # degrees; a solid's edges that are sharper are outlined
_CUT_OFFSET = 1e-5  # of the extent across the cut; keeps it off the faces of a regular mesh

# These lengths are relative to the longest side of the domain's bounding box.
_FLAT_THICKNESS = 1e-9
_SHORTEST_SHOWN_SIDE = 1 / 4  # of a flat domain
_CAMERA_DISTANCE = 3

_X, _Y, _Z = range(3)


class Scene:
    """Renders the domain off screen: a flat one from above, any other obliquely, and a solid cut open.

    `shades` has a row for each node and a column for each picture, with positions on the colour map
    from 0 to 1. `pixels` is the length of the longer side of an image. Without a `cut`, a solid is cut
    through its middle.

    `extent` is (left, right, bottom, top) of the image in x and y if the domain is flat, and otherwise
    None. `caption` is an addition to the title that says where a solid is cut.
    """

    def __init__(self, stored: StoredFrames, shades: np.ndarray, pixels: int, cut: Cut | None = None) -> None:
        lower = stored.points.min(axis=0)
        upper = stored.points.max(axis=0)
        centre = (lower + upper) / 2
        longest_side = (upper - lower).max()
        box_size = (upper - lower) / longest_side
        # OpenGL works in single precision, so it gets a domain of size 1 about the origin.
        grid = pv.UnstructuredGrid(
            {_VTK_CELL_TYPES[stored.cell_type]: stored.cells}, (stored.points - centre) / longest_side
        )
        grid.point_data["shades"] = shades
        halvings = _edge_halvings(grid.n_cells)
        surface = grid.extract_surface(nonlinear_subdivision=halvings, algorithm="dataset_surface")

        self._pixels = pixels
        self._plotter = _new_plotter(pixels)
        self._coloured_meshes: list[pv.PolyData] = []
        self.extent: tuple[float, float, float, float] | None = None
        self.caption = ""

        is_flat = cut is None and box_size[_Z] < _FLAT_THICKNESS < min(box_size[_X], box_size[_Y])
        if is_flat:
            self.extent = (lower[_X], upper[_X], lower[_Y], upper[_Y])
            self._show_flat(surface, box_size)
            return

        cut = cut or _middle_cut(centre, upper - lower)
        normal, up = _viewing_directions(cut.normal)
        if stored.dimension == 3:
            height = (cut.offset - cut.normal @ centre) / longest_side * (cut.normal @ normal)
            heights = grid.points @ normal
            offset = _CUT_OFFSET * np.ptp(heights)
            # Towards the viewer, unless that would leave the solid.
            height += offset if height + offset < heights.max() else -offset
            is_quadratic = stored.cell_type == "Tetrahedron_10"
            volume = _subdivide_near_cut(grid, normal, height, 2**halvings) if is_quadratic else grid
            self._add_cut_solid(volume, surface, normal, height * normal)
            self.caption = f", cut at {plain_label(cut.text)}"
        else:
            self._add_coloured(surface, lit=True)
        # The camera stands somewhat to the right of the normal, and above it.
        to_camera = normal + 0.55 * np.cross(up, normal) + 0.4 * up
        self._fit_view(to_camera, up, surface.points)

    def render(self, column: int) -> np.ndarray:
        """Return the image for one column of the shades, with shape (height, width, 3)."""
        for mesh in self._coloured_meshes:
            shades = mesh.point_data["shades"].reshape(mesh.n_points, -1)
            mesh.point_data["shade"][:] = shades[:, column]
        self._plotter.render()
        return self._plotter.screenshot(return_img=True)

    def close(self) -> None:
        self._plotter.close()

    def _add_coloured(self, mesh: pv.PolyData, *, lit: bool) -> None:
        """Add a mesh, unless it is empty. Its colours are the point data "shade", which `render` sets."""
        if mesh.n_points:
            mesh.point_data["shade"] = np.zeros(mesh.n_points, np.float32)
            self._coloured_meshes.append(mesh)
            self._plotter.add_mesh(
                mesh,
                scalars="shade",
                clim=(0, 1),
                cmap=colormaps[COLOUR_MAP],
                nan_color="grey",
                show_scalar_bar=False,
                lighting=lit,
                ambient=0.35,
                diffuse=0.65,
                line_width=4,
            )

    def _show_flat(self, surface: pv.PolyData, box_size: np.ndarray) -> None:
        """Show a flat domain from above so that its bounding box fills the image. A thin one is stretched."""
        view_size = np.maximum(box_size[:2], _SHORTEST_SHOWN_SIDE)
        stretch = view_size / box_size[:2]
        surface.points = surface.points * [*stretch, 0]
        self._add_coloured(surface, lit=False)
        self._set_camera(focus=np.zeros(3), to_camera=np.eye(3)[_Z], up=np.eye(3)[_Y], view_size=view_size)

    def _add_cut_solid(
        self, volume: pv.UnstructuredGrid, surface: pv.PolyData, normal: np.ndarray, origin: np.ndarray
    ) -> None:
        """Add the part of a solid behind the cut through `origin`, the cut, and the whole solid's edges."""
        # As polygons, the surface would have its coincident points merged, which smears a jump.
        behind = surface.cast_to_unstructured_grid().clip(normal=normal, origin=origin)
        self._add_coloured(behind.extract_surface(algorithm="dataset_surface"), lit=True)
        if volume.n_cells:  # the cut may pass between two bodies
            self._add_coloured(volume.slice(normal=normal, origin=origin), lit=False)
        edges = surface.clean().extract_feature_edges(
            _FEATURE_ANGLE, boundary_edges=False, non_manifold_edges=False
        )
        if edges.n_points:
            self._plotter.add_mesh(edges, color="dimgrey", line_width=2, lighting=False)

    def _fit_view(self, to_camera: np.ndarray, up: np.ndarray, points: np.ndarray) -> None:
        """Fit the image to `points` as seen from `to_camera`, with a marker of the axes on the left."""
        screen_right = np.cross(up, to_camera)
        screen_up = np.cross(to_camera, screen_right)
        screen_basis = np.array([vector / np.linalg.norm(vector) for vector in (screen_right, screen_up)])
        projected = points @ screen_basis.T
        lower = projected.min(axis=0)
        upper = projected.max(axis=0)
        marker_room = 0.2 * (upper - lower).max()
        lower[0] -= marker_room
        padding_factor = 1.03
        view_size = padding_factor * np.maximum(upper - lower, 2 * marker_room)
        focus = (lower + upper) / 2 @ screen_basis
        self._set_camera(focus, to_camera, up, view_size)
        marker_size = 1.2 * marker_room / view_size  # as fractions of the image
        self._plotter.add_axes(viewport=(0, 0, *marker_size), color="black", line_width=3)

    def _set_camera(
        self, focus: np.ndarray, to_camera: np.ndarray, up: np.ndarray, view_size: np.ndarray
    ) -> None:
        """Make the image show a rectangle about `focus` whose width and height are `view_size`."""
        window_size = self._pixels * view_size / view_size.max()
        self._plotter.window_size = [round(side) for side in window_size]
        self._plotter.camera_position = [focus + _CAMERA_DISTANCE * to_camera, focus, up]
        self._plotter.camera.parallel_scale = view_size[1] / 2
        self._plotter.reset_camera_clipping_range()


def _new_plotter(pixels: int) -> pv.Plotter:
    """Return a square off-screen plotter with a parallel projection."""
    plotter = pv.Plotter(off_screen=True, window_size=[pixels] * 2, theme=pv.themes.DocumentTheme())
    plotter.disable_anti_aliasing()  # it is slow without a graphics card
    plotter.enable_parallel_projection()
    return plotter


def _edge_halvings(cell_count: int) -> int:
    """Return how often a curved edge is halved for drawing. Each halving makes four triangles of one."""
    affordable = np.log(_MOST_TRIANGLES / cell_count) / np.log(4)
    return int(np.clip(affordable, 1, _MOST_HALVINGS))


def _middle_cut(centre: np.ndarray, sides: np.ndarray) -> Cut:
    """Return the cut through the centre of a bounding box, across its shortest side."""
    # Looking along the shortest side shows the most. Among nearly equal sides, y is preferred.
    axis = min((_Y, _X, _Z), key=lambda candidate: round(sides[candidate] / sides.max(), 1))
    position = centre[axis] if abs(centre[axis]) > _CUT_OFFSET * sides[axis] else 0
    return Cut(f"{'xyz'[axis]} = {position:.6g}", np.eye(3)[axis], position)


def _viewing_directions(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal of a cut that points towards the viewer, and the direction in the cut that is up."""
    axis = abs(normal).argmax()
    normal = normal * np.sign(normal[axis]) * (-1 if axis == _Y else 1)
    up = np.eye(3)[_Y if axis == _Z else _Z]
    up -= (up @ normal) * normal
    return normal, up / np.linalg.norm(up)


def _subdivide_near_cut(
    grid: pv.UnstructuredGrid, normal: np.ndarray, height: float, divisions: int
) -> pv.UnstructuredGrid:
    """Return the quadratic tetrahedra near the cut, each as `divisions`³ small linear ones.

    VTK's cut through the quadratic cells themselves would have straight rims, and would smear a jump.
    """
    cells = grid.cell_connectivity.reshape(-1, 10)
    heights = (grid.points @ normal - height)[cells]
    near_cut = np.abs(heights.mean(axis=1)) < np.ptp(heights, axis=1) + _CUT_OFFSET
    cells = cells[near_cut]

    basis, reference_subcells = _subdivided_reference_tetrahedron(divisions)
    first_points = len(basis) * np.arange(len(cells))
    subcells = reference_subcells + first_points[:, None, None]
    points = (basis @ grid.points[cells]).reshape(-1, 3)
    subdivided = pv.UnstructuredGrid({pv.CellType.TETRA: subcells.reshape(-1, 4)}, points)
    shades = grid.point_data["shades"].reshape(grid.n_points, -1)
    subdivided.point_data["shades"] = (basis @ shades[cells]).reshape(len(points), shades.shape[1])
    return subdivided


def _subdivided_reference_tetrahedron(divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the quadratic Lagrange basis at the points of a subdivision, and the subdivision's cells.

    The basis has the shape (points, 10), in VTK's order of the nodes. The cells have the shape (cells, 4).
    """
    vertices = np.reshape(kuhn_simplices(3, divisions), (-1, 3))
    grid_points, subcells = np.unique(vertices, axis=0, return_inverse=True)
    barycentric = np.column_stack([divisions - grid_points.sum(axis=1), grid_points]) / divisions
    vertex_functions = barycentric * (2 * barycentric - 1)
    edge_functions = [4 * barycentric[:, a] * barycentric[:, b] for a, b in EDGES]
    return np.column_stack([vertex_functions, *edge_functions]), subcells.reshape(-1, 4)
