"""Each field at the last time, and its animation."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from hindstep._errors import HindstepError
from hindstep._plots.figures import COLOURS, drawing, new_figure, plain, save
from hindstep._plots.series import Series

MOST_FRAMES = 50
_MOST_VALUES = 10**8  # of all frames of an animation, which are in memory together
_MILLISECONDS, _LAST_MILLISECONDS, _ANIMATION_DPI = 100, 1000, 100
Painter = Callable[[int], str]
"""Puts a frame into the axes, and returns what the title should add."""


def draw_fields(path: Path, target: Path, *, animation: bool) -> Iterator[Path]:
    series = Series(path) if path.exists() else None
    if series is None or not series.times:
        return
    stems = _file_stems(list(series.fields))
    for field, stem in stems.items():
        for figure in field_figures(series, field, [len(series.times) - 1]):
            yield save(figure, target / f"{stem}.png")
    if animation and len(series.times) > 1:
        count = int(np.clip(_MOST_VALUES // len(series.points), 2, min(MOST_FRAMES, len(series.times))))
        frames = np.linspace(0, len(series.times) - 1, count).round().astype(int).tolist()
        for field, stem in stems.items():
            yield _animate(field_figures(series, field, frames), target / f"{stem}.gif")


def field_figures(series: Series, field: str, frames: list[int]) -> Iterator[Figure]:
    """One figure, showing each frame in turn, on one scale."""
    values = np.column_stack([series.values(field, frame) for frame in frames])
    limits, figure = _limits(values), new_figure(6.4, 4.2)
    axes, times = figure.add_subplot(), _distinct([series.times[frame] for frame in frames], series.times[0])
    with ExitStack() as held:
        if series.cell_type == "Polyline" and not np.ptp(series.points[:, 1:], axis=0).any():
            paint = _line(axes, series, values, limits)
            axes.set_ylabel(plain(field))
        else:
            paint = _colours(axes, series, values, limits, held)
        for column, time in enumerate(times):
            axes.set_title(f"{plain(field)} at t = {time}{paint(column)}")
            yield figure


def _line(axes: Axes, series: Series, values: np.ndarray, limits: tuple[float, float]) -> Painter:
    x = series.points[:, 0]
    ends = np.take_along_axis(series.cells, np.argsort(x[series.cells]), axis=1)
    ends = ends[np.argsort(x[ends[:, 0]])]
    gaps = 2 + 2 * np.flatnonzero(ends[1:, 0] != ends[:-1, 1])
    (line,) = axes.plot([], [], linewidth=2)
    margin = 0.05 * (limits[1] - limits[0])
    axes.set(xlabel="x", xlim=(x.min(), x.max()), ylim=(limits[0] - margin, limits[1] + margin))
    axes.grid(alpha=0.3)

    def paint(column: int) -> str:
        line.set_data(*(np.insert(each[ends.ravel()], gaps, np.nan) for each in (x, values[:, column])))
        return ""

    return paint


def _colours(
    axes: Axes, series: Series, values: np.ndarray, limits: tuple[float, float], held: ExitStack
) -> Painter:
    try:
        from hindstep._plots.scene import Scene
    except ImportError as error:
        raise HindstepError(f"the fields cannot be drawn without pyvista ({error}). Install it.") from None

    shades = ((values - limits[0]) / (limits[1] - limits[0])).astype(np.float32)
    scene = held.enter_context(closing(Scene(series, shades, 1300 if values.shape[1] == 1 else 700)))
    first = scene.image(0)
    height, width = first.shape[:2]
    image = axes.imshow(first, extent=scene.extent, aspect="auto")
    axes.set(xlabel="x", ylabel="y")
    axes.axis("on" if scene.extent else "off")
    inches = np.array([width, height]) * (7 if width > 1.5 * height else 4.8) / max(width, height)
    _lay_out(axes, inches, ScalarMappable(Normalize(*limits), COLOURS), framed=scene.extent is not None)

    def paint(column: int) -> str:
        image.set_data(scene.image(column) if column else first)
        return scene.caption

    return paint


def _lay_out(axes: Axes, inches: np.ndarray, colours: ScalarMappable, *, framed: bool) -> None:
    """The image at its own shape, with a colour bar of the same height."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    corner = np.array([0.9, 0.6] if framed else [0.2, 0.2])
    corner[0] += max(0, 3 - inches[0]) / 2  # room for the title
    size = corner + inches + [max(1.3, corner[0] + 0.5), 0.45]
    figure.set_layout_engine("none")
    figure.set_size_inches(*size)
    axes.set_position((*(corner / size), *(inches / size)))
    figure.colorbar(colours, cax=axes.inset_axes((1 + 0.2 / inches[0], 0, 0.2 / inches[0], 1)))


def _animate(figures: Iterator[Figure], path: Path) -> Path:
    images: list[Image.Image] = []
    for figure in figures:
        figure.set_dpi(_ANIMATION_DPI)
        figure.canvas.draw()
        figure.set_layout_engine("none")  # so that nothing moves with the title
        pixels = figure.canvas.buffer_rgba()  # type: ignore[attr-defined]
        images.append(Image.fromarray(np.asarray(pixels)).convert("RGB"))
    # One palette, so that no colour flickers; half of it goes to the colour bar.
    last = np.asarray(images[-1])
    bar = colormaps[COLOURS](np.linspace(0, 1, last.shape[1]), bytes=True)[:, :3]
    palette = Image.fromarray(np.vstack([last, np.broadcast_to(bar, last.shape)])).quantize()
    images = [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in images]
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) > 248] = 255  # Pillow matches colours coarsely, which greys the paper
    for each in images:
        each.putpalette(colours.astype(np.uint8).tobytes())
    durations = [_MILLISECONDS] * (len(images) - 1) + [_LAST_MILLISECONDS]
    with drawing(path) as draft:
        images[0].save(draft, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return path


def _limits(values: np.ndarray) -> tuple[float, float]:
    """A field that is constant up to rounding gets one colour."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low > max(1e-11 * max(-low, high), 1e-280):
        return low, high
    margin = 0.05 * abs(high) if abs(high) > 1e-280 else 1
    return low - margin, high + margin


def _distinct(times: list[float], start: float) -> list[str]:
    """With enough digits to tell the times from each other and from the start."""
    every = {start, *times}
    digits = next(n for n in range(4, 18) if len({f"{time:.{n}g}" for time in every}) == len(every))
    return [f"{time:.{min(max(digits + 1, 6), 17)}g}" for time in times]


def _file_stems(fields: list[str]) -> dict[str, str]:
    """Safe as file names, and distinct also where letter case does not count."""
    stems = [re.sub(r"\W", "_", field)[:40] for field in fields]
    if len({stem.lower() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return {field: f"field-{stem}" for field, stem in zip(fields, stems, strict=True)}
