"""This is the process that draws. It prints a line of JSON for each picture and each expected failure."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from hindstep._errors import HindstepError
from hindstep._io.names import HISTORY, RESOLVED, SOLUTION


def _report(pictures: Iterator[Path]) -> None:
    """Draw the pictures by iterating over them, and print a line for each and for a HindstepError."""
    try:
        for path in pictures:
            print(json.dumps({"picture": path.name}), flush=True)
    except HindstepError as error:
        print(json.dumps({"problem": str(error)}), flush=True)


def main(folder: Path, target: Path, *, animation: bool, cut: str | None) -> None:
    """Draw the pictures of the run in `folder` into the folder `target`."""
    from matplotlib import rcdefaults

    from hindstep._plots.curves import draw_curves
    from hindstep._plots.fields import draw_fields
    from hindstep._plots.settings import read_settings

    rcdefaults()  # a matplotlibrc might send the names to LaTeX
    # The curves come first, as a missing OpenGL kills the process.
    _report(draw_curves(folder / HISTORY, folder / RESOLVED, target))
    settings = read_settings(folder / RESOLVED)
    _report(
        draw_fields(
            folder / SOLUTION, target, animation=animation, cut=cut or settings.cut, steady=settings.is_steady
        )
    )


if __name__ == "__main__":
    options = dict(option.partition("=")[::2] for option in sys.argv[3:])
    main(Path(sys.argv[1]), Path(sys.argv[2]), animation="--animation" in options, cut=options.get("--cut"))
