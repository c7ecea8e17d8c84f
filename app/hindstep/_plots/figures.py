"""All pictures share these helpers, which show names as plain text and make files appear whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hindstep._errors import HindstepError
from hindstep._io.drafts import replacing

COLOUR_MAP = "viridis"
_DPI = 130

# These count characters.
_LONGEST_NAME = 48
_KEPT_NAME_END = 12  # of a name that is shortened
_LEGEND_WIDTH = 70
_LEGEND_HANDLE_WIDTH = 6

_MOST_LEGEND_COLUMNS = 4
_MOST_LEGEND_LABELS = 10


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of this size in inches, with a canvas that needs no display."""
    figure = Figure((width, height), dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def plain_label(name: str) -> str:
    """Return the name as a label for Matplotlib, shortened in the middle if it is long.

    Dollars are escaped, as Matplotlib takes what stands between them for a formula.
    """
    if len(name) > _LONGEST_NAME:
        kept_start = _LONGEST_NAME - _KEPT_NAME_END - 1
        name = f"{name[:kept_start]}…{name[-_KEPT_NAME_END:]}"
    return name.replace("$", r"\$")


def add_legend(axes: Axes, names: list[str]) -> None:
    """Put a legend below the axes, given a name for each of their lines.

    The names are passed here because Matplotlib drops the label of a line if it starts with _.
    """
    omitted = len(names) - _MOST_LEGEND_LABELS
    column_width = _LEGEND_HANDLE_WIDTH + max(map(len, names))
    columns = min(_MOST_LEGEND_COLUMNS, _LEGEND_WIDTH // column_width)
    axes.legend(
        axes.lines[:_MOST_LEGEND_LABELS],
        [plain_label(name) for name in names[:_MOST_LEGEND_LABELS]],
        title=f"and {omitted} more" if omitted > 0 else None,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=max(1, columns),
        frameon=False,
    )


def save_png(figure: Figure, path: Path) -> Path:
    """Write the figure to `path`, and return that path."""
    with replacing_picture(path) as draft:
        figure.savefig(draft, format="png")
    return path


@contextmanager
def replacing_picture(path: Path) -> Iterator[Path]:
    """Yield a draft that replaces `path` after the block. Raise a HindstepError if it cannot be written."""
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path, shared=True) as draft:
            yield draft
    except OSError as error:
        raise HindstepError(
            f"cannot write {path} ({error.strerror}). Make room, or copy the folder elsewhere."
        ) from None
