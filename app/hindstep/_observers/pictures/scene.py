"""The domain in colour, rendered by pyvista with no text."""

import numpy as np
import pyvista as pv
from matplotlib import colormaps

from hindstep._observers.pictures.series import Series

COLOURS = "viridis"
_CELLS = {
    "Polyline": pv.CellType.LINE,
    "Triangle": pv.CellType.TRIANGLE,
    "Triangle_6": pv.CellType.QUADRATIC_TRIANGLE,
    "Quadrilateral": pv.CellType.QUAD,
    "Tetrahedron": pv.CellType.TETRA,
    "Tetrahedron_10": pv.CellType.QUADRATIC_TETRA,
    "Hexahedron": pv.CellType.HEXAHEDRON,
}
_PIXELS = 1100
_NEAR = 1e-5  # keeps the cut off the faces of a regular mesh


class Scene:
    """`shades` has a row for each node and a column for each picture, with values from 0 to 1."""

    def __init__(self, series: Series, shades: np.ndarray) -> None:
        lower, upper = series.points.min(axis=0), series.points.max(axis=0)
        centre, size = (lower + upper) / 2, (upper - lower) / (upper - lower).max()
        # OpenGL works in single precision, so it gets a domain of size 1 about the origin.
        points = (series.points - centre) / (upper - lower).max()
        grid = pv.UnstructuredGrid({_CELLS[series.cell_type]: series.cells}, points)
        grid.point_data["shades"] = shades
        depth = 4 if grid.n_cells < 2_000 else 3 if grid.n_cells < 20_000 else 2 if grid.n_cells < 2e5 else 1
        surface = grid.extract_surface(nonlinear_subdivision=depth, algorithm="dataset_surface")
        self._plotter = pv.Plotter(
            off_screen=True, window_size=[_PIXELS, _PIXELS], theme=pv.themes.DocumentTheme()
        )
        self._parts: list[pv.PolyData] = []
        self.extent = (lower[0], upper[0], lower[1], upper[1]) if size[2] < 1e-9 < size[1] else None
        """Of the image in x and y, if the domain is flat."""
        self.caption = ""
        if self.extent:
            self._show_flat(surface, size)
        else:
            # The cut is across the shortest side, where it shows the most.
            axis = min((1, 0, 2), key=lambda each: round(size[each], 1))
            if series.cell_type.startswith(("Tetra", "Hexa")):
                self._show_cut(grid, surface, axis)
                place = round(centre[axis] / (upper - lower).max(), 3) and centre[axis]
                self.caption = f", cut at {'xyz'[axis]} = {abs(place) and place:.4g}"
            else:
                self._add(surface, lit=True)
            self._look_at_side(axis)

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

    def _show_flat(self, surface: pv.PolyData, size: np.ndarray) -> None:
        """The domain's box fills the image; a thin one is stretched."""
        shape = np.maximum(size[:2], 1 / 4)
        surface.points = surface.points * [*(shape / size[:2]), 0]
        self._add(surface, lit=False)
        self._plotter.window_size = [round(_PIXELS * each) for each in shape]
        self._plotter.enable_parallel_projection()
        self._plotter.camera_position = [(0, 0, 2), (0, 0, 0), (0, 1, 0)]
        self._plotter.camera.parallel_scale = shape[1] / 2
        self._plotter.reset_camera_clipping_range()

    def _show_cut(self, grid: pv.UnstructuredGrid, surface: pv.PolyData, axis: int) -> None:
        towards = _towards_viewer(axis)
        self._add(surface.clip(towards, _NEAR * towards), lit=True)
        self._add(grid.slice(towards, _NEAR * towards), lit=False)
        edges = surface.clean().extract_feature_edges(40, boundary_edges=False, non_manifold_edges=False)
        if edges.n_points:
            self._plotter.add_mesh(edges, color="dimgrey", line_width=2, lighting=False)

    def _look_at_side(self, axis: int) -> None:
        towards, up = _towards_viewer(axis), np.eye(3)[1 if axis == 2 else 2]
        self._plotter.enable_parallel_projection()
        self._plotter.view_vector(towards + 0.55 * np.cross(up, towards) + 0.4 * up, up)
        self._plotter.add_axes(viewport=(0, 0, 0.2, 0.2), color="black", line_width=3)


def _towards_viewer(axis: int) -> np.ndarray:
    return np.eye(3)[axis] * (-1 if axis == 1 else 1)
