"""Reading history.csv, and sorting its columns into panels that share a unit."""

import csv
import tomllib
from array import array
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hindstep._errors import InputError

CERTIFICATE = ("norm", "bound", "paper_bound")
Columns = dict[str, np.ndarray]


@dataclass
class Panel:
    title: str
    columns: list[str]
    logarithmic: bool = False


def read_history(path: Path) -> Columns:
    """An empty cell is NaN. A last line without its end is still being written, and is left out."""
    numbers = array("d")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.reader(line for line in file if line.endswith("\n") and line.strip())
            names = next(rows, [])
            if names and "time" not in names:
                raise ValueError("it has no column 'time'")
            for row in rows:
                if len(row) != len(names):
                    raise ValueError(f"row {rows.line_num} has {len(row)} cells, not {len(names)}")
                numbers.extend(float(cell or "nan") for cell in row)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} cannot be read ({error}). Put back the file that the run wrote.") from None
    if not numbers:
        return {}
    return dict(zip(map(_unquoted, names), np.reshape(numbers, (-1, len(names))).T, strict=True))


def _unquoted(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking the name for a formula."""
    return name[1:] if name[:1] == "'" and name[1:].lstrip().startswith(("=", "+", "-", "@")) else name


def panels(history: Columns, case: Path) -> list[Panel]:
    left = [name for name in history if name not in ("step", "time", "step_size", "order", *CERTIFICATE)]

    def take(title: str, names: list[str], *, logarithmic: bool = False) -> Panel:
        taken = [name for name in dict.fromkeys(names) if name in left]
        left[:] = [name for name in left if name not in taken]
        return Panel(title, taken, logarithmic)

    fields = [name[:-9] for name in left if name.endswith(".integral") and f"{name[:-9]}.max" in left]
    fluxes, found = _fluxes(case), []
    for field in fields:
        own = [name for name, of in fluxes.items() if of in (field, None)]
        balance = take(f"fluxes of {field}", [*own, f"{field}.storage_rate", f"{field}.production"])
        probes = [name for name in left if name.endswith(f".{field}")]
        found += [
            take(field, [f"{field}.max", f"{field}.min", *probes]),
            take(f"integral of {field}", [f"{field}.integral"]),
            balance,
        ]
    found.append(take("L² error", [f"{field}.l2_error" for field in fields], logarithmic=True))
    found += [Panel(name, [name]) for name in left]  # users' integrals, each in its own unit
    for name in ("step_size", "order"):
        if name in history and np.ptp(history[name]) > 1e-6 * history[name].max():
            found.append(Panel(name.replace("_", " "), [name], logarithmic=name == "step_size"))
    return [panel for panel in found if panel.columns]


def _fluxes(case: Path) -> dict[str, str | None]:
    """The field of each flux. Without the case, a flux gets a panel of its own."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return {each["name"]: each.get("field") for each in tomllib.loads(case.read_text("utf-8"))["flux"]}
    return {}
