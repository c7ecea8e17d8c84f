"""A study's figure shows its errors against the step or the mesh size, on log-log axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hindstep._studies.convergence.error_sequence import MEASURES, ErrorSequence
from hindstep._studies.convergence.study import Study

_TITLES = ("$L^2$ error at the end", "$H^1$ error at the end", "largest $L^2$ error over time")
_MARKERS = "os^Dv<"
_COLOUR_COUNT = 10  # This is the length of matplotlib's colour cycle.
_MAX_TICKS = 6
_MAX_LEGEND_COLUMNS = 8
_MARGIN_FACTOR = 1.2
_SLOPE_GUIDE_LEVELS = 3


def as_figure(study: Study) -> Figure:
    """Return a figure with one panel for each measure, and in it one line for each error sequence."""
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for measure, axes in zip(MEASURES, figure.subplots(1, len(MEASURES)), strict=True):
        axes.set(xscale="log", yscale="log", title=_TITLES[measure])
        axes.set_xlabel(r"step $\tau$" if study.variable == "time" else "mesh size $h$")
        axes.grid(alpha=0.25)
        # All panels have the same lines, so the last panel's serve for the legend.
        handles = [
            _draw_sequence(axes, sequence, measure, index) for index, sequence in enumerate(study.sequences)
        ]
        sizes = _refined_sizes(study.sequences[0])
        tick_stride = 1 + len(sizes) // _MAX_TICKS
        ticks = sizes[::tick_stride]
        axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set_xlim(sizes[-1] / _MARGIN_FACTOR, sizes[0] * _MARGIN_FACTOR)
    handles.append(Line2D([], [], color="grey", linestyle="--", linewidth=1, label="expected slope"))
    if any(sequence.floors for sequence in study.sequences):
        handles.append(
            Line2D([], [], color="grey", marker="o", mfc="white", linestyle="", label="at a floor")
        )
    column_count = min(len(handles), _MAX_LEGEND_COLUMNS)
    figure.legend(handles=handles, loc="outside lower center", ncols=column_count, frameon=False)
    return figure


def _refined_sizes(sequence: ErrorSequence) -> np.ndarray:
    """Return each level's step in a study in time, or its mesh size in a study in space."""
    if sequence.variable == "time":
        return np.array([level.step for level in sequence.levels])
    return np.array([level.h for level in sequence.levels])


def _draw_sequence(axes: Axes, sequence: ErrorSequence, measure: int, style_index: int) -> Line2D:
    """Draw a sequence's errors in one measure, with hollow markers at a floor, and return their line."""
    sizes = _refined_sizes(sequence)
    entries = sequence.entries(measure)
    errors = np.array([entry.error or np.nan for entry in entries])  # Zero has no place on these axes.
    at_floor = np.array([bool(entry.floor) for entry in entries])
    colour = f"C{style_index % _COLOUR_COUNT}"
    marker = _MARKERS[style_index % len(_MARKERS)]
    (line,) = axes.plot(sizes, errors, color=colour, marker=marker, label=sequence.name)
    axes.plot(sizes[at_floor], errors[at_floor], color=colour, marker=marker, mfc="white", linestyle="")
    count_above_floor = int((~at_floor).sum())
    if count_above_floor > 1:
        slope = sequence.expected_rate(measure)
        _draw_slope_guide(axes, sizes[:count_above_floor], errors[:count_above_floor], slope, colour)
    return line


def _draw_slope_guide(axes: Axes, sizes: np.ndarray, errors: np.ndarray, slope: int, colour: str) -> None:
    """Draw and label a dashed line of a slope along the last levels. It ends at half the last error."""
    first_level = max(len(sizes) - _SLOPE_GUIDE_LEVELS, 0)
    end_sizes = sizes[[first_level, -1]]
    end_errors = errors[-1] / 2 * (end_sizes / sizes[-1]) ** slope
    axes.plot(end_sizes, end_errors, color=colour, linestyle="--", linewidth=1)
    midpoint = (np.sqrt(end_sizes.prod()), np.sqrt(end_errors.prod()))
    axes.annotate(str(slope), midpoint, (3, -2), textcoords="offset points", va="top", color=colour)
