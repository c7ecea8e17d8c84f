"""The domain in colour, rendered by pyvista."""

import numpy as np
import pyvista as pv
from matplotlib import colormaps

from hindstep._io.simplices import EDGES, kuhn_simplices
from hindstep._plots.figures import COLOURS
from hindstep._plots.series import Series

_CELLS = {
    "Polyline": pv.CellType.LINE,
    "Triangle": pv.CellType.TRIANGLE,
    "Triangle_6": pv.CellType.QUADRATIC_TRIANGLE,
    "Quadrilateral": pv.CellType.QUAD,
    "Tetrahedron": pv.CellType.TETRA,
    "Tetrahedron_10": pv.CellType.QUADRATIC_TETRA,
    "Hexahedron": pv.CellType.HEXAHEDRON,
}
_TRIANGLES = 40_000  # about the most that curved cells are cut into
_NEAR = 1e-5  # keeps the cut off the faces of a regular mesh


class Scene:
    """`shades` has a row for each node and a column for each picture, with values from 0 to 1."""

    def __init__(self, series: Series, shades: np.ndarray, pixels: int) -> None:
        lower, upper = series.points.min(axis=0), series.points.max(axis=0)
        centre, length = (lower + upper) / 2, (upper - lower).max()
        size = (upper - lower) / length
        # OpenGL works in single precision, so it gets a domain of size 1 about the origin.
        grid = pv.UnstructuredGrid(
            {_CELLS[series.cell_type]: series.cells}, (series.points - centre) / length
        )
        grid.point_data["shades"] = shades
        halvings = int(np.clip(np.log(_TRIANGLES / grid.n_cells) / np.log(4), 1, 3))  # of a curved edge
        surface = grid.extract_surface(nonlinear_subdivision=halvings, algorithm="dataset_surface")
        self._plotter = pv.Plotter(off_screen=True, window_size=[pixels] * 2, theme=pv.themes.DocumentTheme())
        self._plotter.disable_anti_aliasing()  # it is slow without a graphics card
        self._plotter.enable_parallel_projection()
        self._parts: list[pv.PolyData] = []
        self.extent = (lower[0], upper[0], lower[1], upper[1]) if size[2] < 1e-9 < min(size[:2]) else None
        """Of the image in x and y, if the domain is flat."""
        self.caption = ""
        if self.extent:
            self._show_flat(surface, size, pixels)
            return
        # Looking along the shortest side shows the most.
        axis = min((1, 0, 2), key=lambda each: round(size[each], 1))
        towards = np.eye(3)[axis] * (-1 if axis == 1 else 1)
        if series.cell_type.startswith(("Tetra", "Hexa")):
            curved = series.cell_type == "Tetrahedron_10" and halvings > 1
            self._show_cut(_straightened(grid, towards, 2**halvings) if curved else grid, surface, towards)
            place = centre[axis] if abs(centre[axis]) > _NEAR * length else 0
            self.caption = f", cut at {'xyz'[axis]} = {place:.6g}"
        else:
            self._add(surface, lit=True)
        up = np.eye(3)[1 if axis == 2 else 2]
        self._look_from(towards + 0.55 * np.cross(up, towards) + 0.4 * up, up, surface.points, pixels)

    def image(self, column: int) -> np.ndarray:
        for part in self._parts:
            part.point_data["shade"][:] = part.point_data["shades"].reshape(part.n_points, -1)[:, column]
        self._plotter.render()
        return self._plotter.screenshot(return_img=True)

    def close(self) -> None:
        self._plotter.close()

    def _add(self, part: pv.PolyData, *, lit: bool) -> None:
        if part.n_points:
            part.point_data["shade"] = np.zeros(part.n_points, np.float32)
            self._parts.append(part)
            self._plotter.add_mesh(
                part,
                scalars="shade",
                clim=(0, 1),
                cmap=colormaps[COLOURS],
                nan_color="grey",
                show_scalar_bar=False,
                lighting=lit,
                ambient=0.35,
                diffuse=0.65,
                line_width=4,
            )

    def _show_flat(self, surface: pv.PolyData, size: np.ndarray, pixels: int) -> None:
        """The domain's box fills the image; a thin one is stretched."""
        shape = np.maximum(size[:2], 1 / 4)
        surface.points = surface.points * [*(shape / size[:2]), 0]
        self._add(surface, lit=False)
        self._aim(np.zeros(3), np.eye(3)[2], np.eye(3)[1], shape, pixels)

    def _show_cut(self, grid: pv.UnstructuredGrid, surface: pv.PolyData, towards: np.ndarray) -> None:
        self._add(surface.clip(normal=towards, origin=_NEAR * towards), lit=True)
        if grid.n_cells:  # the cut may pass between two bodies
            self._add(grid.slice(normal=towards, origin=_NEAR * towards), lit=False)
        edges = surface.clean().extract_feature_edges(40, boundary_edges=False, non_manifold_edges=False)
        if edges.n_points:
            self._plotter.add_mesh(edges, color="dimgrey", line_width=2, lighting=False)

    def _look_from(self, side: np.ndarray, up: np.ndarray, points: np.ndarray, pixels: int) -> None:
        """Fit the image to the domain, with room on the left for the axes."""
        right = np.cross(up, side)
        screen = np.array([each / np.linalg.norm(each) for each in (right, np.cross(side, right))])
        seen = points @ screen.T
        lower, upper = seen.min(axis=0), seen.max(axis=0)
        corner = 0.2 * (upper - lower).max()
        lower[0] -= corner
        shape = 1.03 * np.maximum(upper - lower, 2 * corner)
        self._aim((lower + upper) / 2 @ screen, side, up, shape, pixels)
        self._plotter.add_axes(viewport=(0, 0, *(1.2 * corner / shape)), color="black", line_width=3)

    def _aim(self, at: np.ndarray, side: np.ndarray, up: np.ndarray, shape: np.ndarray, pixels: int) -> None:
        self._plotter.window_size = [round(each) for each in pixels * shape / shape.max()]
        self._plotter.camera_position = [at + 3 * side, at, up]
        self._plotter.camera.parallel_scale = shape[1] / 2
        self._plotter.reset_camera_clipping_range()


def _straightened(grid: pv.UnstructuredGrid, towards: np.ndarray, parts: int) -> pv.UnstructuredGrid:
    """The quadratic tetrahedra near the cut, as small linear ones: VTK's own cut has straight rims."""
    cells = grid.cell_connectivity.reshape(-1, 10)
    heights = (grid.points @ towards)[cells]
    cells = cells[np.abs(heights.mean(axis=1)) < np.ptp(heights, axis=1) + _NEAR]
    places, pieces = np.unique(np.reshape(kuhn_simplices(3, parts), (-1, 3)), axis=0, return_inverse=True)
    at = np.column_stack([parts - places.sum(axis=1), places]) / parts
    basis = np.column_stack([at * (2 * at - 1), *(4 * at[:, a] * at[:, b] for a, b in EDGES)])
    small = pieces.reshape(-1, 4) + len(places) * np.arange(len(cells))[:, None, None]
    points = (basis @ grid.points[cells]).reshape(-1, 3)
    fine = pv.UnstructuredGrid({pv.CellType.TETRA: small.reshape(-1, 4)}, points)
    shades = grid.point_data["shades"].reshape(grid.n_points, -1)
    fine.point_data["shades"] = (basis @ shades[cells]).reshape(len(points), shades.shape[1])
    return fine
