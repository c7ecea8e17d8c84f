"""This module writes a sequence of figures as an animated GIF."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from hindstep._plots.figures import COLOUR_MAP, replacing_picture

_DPI = 100
_FRAME_MILLISECONDS = 100
_LAST_FRAME_MILLISECONDS = 1000
_NEARLY_WHITE = 248  # of 255, in every channel


def save_gif(figures: Iterator[Figure], path: Path) -> Path:
    """Write the figures to `path` as a looping animation, and return that path."""
    images = _with_common_palette([_render(figure) for figure in figures])
    durations = [_FRAME_MILLISECONDS] * (len(images) - 1) + [_LAST_FRAME_MILLISECONDS]
    with replacing_picture(path) as draft:
        images[0].save(draft, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return path


def _render(figure: Figure) -> Image.Image:
    """Return the figure as an RGB image, and freeze its layout so that nothing moves with the title."""
    figure.set_dpi(_DPI)
    figure.canvas.draw()
    figure.set_layout_engine("none")
    pixels = figure.canvas.buffer_rgba()  # type: ignore[attr-defined]
    return Image.fromarray(np.asarray(pixels)).convert("RGB")


def _with_common_palette(images: list[Image.Image]) -> list[Image.Image]:
    """Return the images reduced to one palette, so that no colour flickers."""
    # Half of the pixels that choose the palette are the last image, and half are the colour bar.
    last_image = np.asarray(images[-1])
    colour_bar = colormaps[COLOUR_MAP](np.linspace(0, 1, last_image.shape[1]), bytes=True)[:, :3]
    colour_bar_image = np.broadcast_to(colour_bar, last_image.shape)
    palette = Image.fromarray(np.vstack([last_image, colour_bar_image])).quantize()
    quantized = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
    # Pillow matches colours coarsely, which greys the white background.
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) > _NEARLY_WHITE] = 255
    for image in quantized:
        image.putpalette(colours.astype(np.uint8).tobytes())
    return quantized
