"""The history's curves and the certificate."""

from collections.abc import Iterator
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hindstep._plots.figures import add_legend, new_figure, plain, save
from hindstep._plots.history import CERTIFICATE, Columns, Panel, panels, read_history

_PANELS_A_PAGE = 9
_LARGEST = 1e200  # Matplotlib's ticks overflow near the largest float
_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "norm": ("norm of the solution", {"color": "C0", "linewidth": 2.5}),
    "bound": ("sharp bound", {"color": "C1", "linestyle": "--"}),
    "paper_bound": ("the paper's bound", {"color": "C3", "linestyle": ":"}),
}


def draw_curves(path: Path, case: Path, target: Path) -> Iterator[Path]:
    history = read_history(path) if path.exists() else {}
    found = panels(history, case)
    for page, first in enumerate(range(0, len(found), _PANELS_A_PAGE), 1):
        figure = history_figure(history, found[first : first + _PANELS_A_PAGE])
        yield save(figure, target / ("history.png" if page == 1 else f"history-{page}.png"))
    if any(np.isfinite(history.get(name, [])).any() for name in CERTIFICATE):
        yield save(certificate_figure(history), target / "certificate.png")


def history_figure(history: Columns, chosen: list[Panel]) -> Figure:
    columns = min(len(chosen), 2 if len(chosen) <= 4 else 3)
    rows = ceil(len(chosen) / columns)
    figure = new_figure(5 * columns, 3.7 * rows)
    for place, panel in enumerate(chosen, 1):
        axes = figure.add_subplot(rows, columns, place)
        for name in panel.columns:
            _curve(axes, history, name, drawstyle="steps-pre" if name in ("step_size", "order") else None)
        _finish(axes, panel.title, logarithmic=panel.logarithmic)
        if panel.columns == ["order"]:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        if len(panel.columns) > 1:
            add_legend(axes, panel.columns)
    return figure


def certificate_figure(history: Columns) -> Figure:
    """All three curves; beside them the two lower ones, if the paper's bound flattens those."""
    top = {name: np.nanmax(history.get(name, 0), initial=0) for name in CERTIFICATE}
    present = [name for name in CERTIFICATE if name in history and not np.isnan(history[name]).all()]
    lower = max(top["norm"], top["bound"])
    groups = [present, present[:-1]] if top["paper_bound"] > 4 * lower > 0 else [present]
    figure = new_figure(10 if len(groups) == 2 else 6.5, 4.2)
    for axes, names in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        for name in names:
            _curve(axes, history, name, **_STYLES[name][1])
        highest = max(top[name] for name in names)
        logarithmic = highest > 30 * top["norm"] > 0
        title = "stability certificate" if len(present) > 1 else "no bound applies; see summary.json"
        _finish(axes, title if names is present else "without the paper's bound", logarithmic=logarithmic)
        axes.set_ylabel("L² norm")
        add_legend(axes, [_STYLES[name][0] for name in names])
        if logarithmic:
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-12 * top["norm"]))
        else:
            axes.set_ylim(bottom=0)
    return figure


def _curve(axes: Axes, history: Columns, name: str, **style: Any) -> None:
    known = np.abs(history[name]) < _LARGEST
    axes.plot(history["time"][known], history[name][known], marker="." if known.sum() < 25 else "", **style)


def _finish(axes: Axes, title: str, *, logarithmic: bool) -> None:
    if logarithmic and any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    axes.set(title=plain(title), xlabel="t")
    axes.grid(alpha=0.3)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5))
