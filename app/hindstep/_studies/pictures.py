"""All studies save their figures in the same way."""

from pathlib import Path

from matplotlib.figure import Figure

from hindstep._io.writing import writing

_DOTS_PER_INCH = 150


def save(figure: Figure, path: Path) -> None:
    """Write a figure to `path`, and make the folder that holds it if that is missing."""
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=_DOTS_PER_INCH)
