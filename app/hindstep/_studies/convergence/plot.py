"""A study on log-log axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hindstep._studies.convergence.series import MEASURES, Series
from hindstep._studies.convergence.study import Study

_TITLES = ("$L^2$ error at the end", "$H^1$ error at the end", "largest $L^2$ error over time")
_MARKERS = "os^Dv<"


def as_figure(study: Study) -> Figure:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for measure, axes in zip(MEASURES, figure.subplots(1, len(MEASURES)), strict=True):
        axes.set(xscale="log", yscale="log", title=_TITLES[measure])
        axes.set_xlabel(r"step $\tau$" if study.variable == "time" else "mesh size $h$")
        axes.grid(alpha=0.25)
        keys = [_draw(axes, each, measure, index) for index, each in enumerate(study.series)]
        sizes = _sizes(study.series[0])
        ticks = sizes[:: 1 + len(sizes) // 6]
        axes.set_xticks(ticks, [f"{each:.3g}" for each in ticks])
        axes.set_xticks([], minor=True)
        axes.set_xlim(sizes[-1] / 1.2, sizes[0] * 1.2)
    keys.append(Line2D([], [], color="grey", linestyle="--", linewidth=1, label="expected slope"))
    if any(each.floors for each in study.series):
        keys.append(Line2D([], [], color="grey", marker="o", mfc="white", linestyle="", label="at a floor"))
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 8), frameon=False)
    return figure


def _sizes(series: Series) -> np.ndarray:
    return np.array([level.step if series.variable == "time" else level.h for level in series.levels])


def _draw(axes: Axes, series: Series, measure: int, index: int) -> Line2D:
    sizes, entries, colour = _sizes(series), series.entries(measure), f"C{index % 10}"
    errors = np.array([entry.error or np.nan for entry in entries])  # zero has no place on these axes
    floored = np.array([bool(entry.floor) for entry in entries])
    marker = _MARKERS[index % len(_MARKERS)]
    (line,) = axes.plot(sizes, errors, color=colour, marker=marker, label=series.name)
    axes.plot(sizes[floored], errors[floored], color=colour, marker=marker, mfc="white", linestyle="")
    if (count := int((~floored).sum())) > 1:
        slope, ends = series.expected(measure), sizes[[max(count - 3, 0), count - 1]]
        guide = errors[count - 1] / 2 * (ends / ends[1]) ** slope
        axes.plot(ends, guide, color=colour, linestyle="--", linewidth=1)
        middle = np.sqrt(ends.prod()), np.sqrt(guide.prod())
        axes.annotate(str(slope), middle, (3, -2), textcoords="offset points", va="top", color=colour)
    return line
