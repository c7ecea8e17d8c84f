"""What all pictures share: names as plain text, and files that appear whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hindstep._errors import HindstepError
from hindstep._io.drafts import replacing

COLOURS, _DPI = "viridis", 130
_LONGEST_NAME, _MOST_LABELS = 48, 10


def new_figure(width: float, height: float) -> Figure:
    figure = Figure((width, height), dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def plain(name: str) -> str:
    """The name as Matplotlib must be given it, which takes what stands between dollars for a formula."""
    short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 13]}…{name[-12:]}"
    return short.replace("$", r"\$")


def add_legend(axes: Axes, names: list[str]) -> None:
    """The names are passed here because a line's own label is dropped if it starts with _."""
    more = len(names) - _MOST_LABELS
    axes.legend(
        axes.lines[:_MOST_LABELS],
        [plain(name) for name in names[:_MOST_LABELS]],
        title=f"and {more} more" if more > 0 else None,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=max(1, min(4, 70 // (6 + max(map(len, names))))),
        frameon=False,
    )


def save(figure: Figure, path: Path) -> Path:
    with drawing(path) as draft:
        figure.savefig(draft, format="png")
    return path


@contextmanager
def drawing(path: Path) -> Iterator[Path]:
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path, shared=True) as draft:
            yield draft
    except OSError as error:
        raise HindstepError(
            f"cannot write {path} ({error.strerror}). Make room, or copy the folder elsewhere."
        ) from None
