"""Saving a study's figure."""

from pathlib import Path

from matplotlib.figure import Figure

from hindstep._io.writing import writing


def save(figure: Figure, path: Path) -> None:
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=150)
