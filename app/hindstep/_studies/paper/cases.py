"""Define the problems of the experiments. They are written out as case files, for the reader to run."""

from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from hindstep._case.built import BuiltCase, build_case
from hindstep._io.writing import writing
from hindstep._job.folder import write_atomically
from hindstep._studies.paper.report import CASES

# The exact solution of the case "smooth" is x(1 − x) cos(FREQUENCY·t + 1).
FREQUENCY = 3
SHAPE_NORM = 30**-0.5  # the L² norm of x(1 − x)

_BETA_TIMES_U = "cos(pi*x) * cos(t) * u"
# The cases differ only in these keys of their table [fields.u].
FIELDS: dict[str, dict[str, Any]] = {
    "heat": {"initial": "sin(pi*x)"},
    "indicator": {"initial": "where(abs(x - 0.5) < 0.25, 1, 0)"},
    "forced": {"initial": "sin(pi*x)", "reaction": "-x * u", "source": "4 * sin(pi*x) * cos(3*t)"},
    "moving-beta": {"initial": "sin(pi*x)", "reaction": _BETA_TIMES_U},
    # Quadratic elements hold this solution, so all of its error is in time.
    "smooth": {
        "degree": 2,
        "reaction": _BETA_TIMES_U,
        "source": "manufactured",
        "exact": f"x * (1 - x) * cos({FREQUENCY}*t + 1)",
    },
}


def case_path(folder: Path, name: str) -> Path:
    return folder / CASES / f"{name}.toml"


def load_case(folder: Path, name: str) -> BuiltCase:
    """Build, on this rank alone, one of the cases that `write_cases` has written."""
    return build_case(case_path(folder, name), {}, MPI.COMM_SELF)


def write_cases(folder: Path) -> None:
    """Write a case file for each entry of `FIELDS` under the report's folder."""
    with writing(folder / CASES):
        (folder / CASES).mkdir(exist_ok=True)
    for name, field in FIELDS.items():
        case = {
            "schema": 1,
            "mesh": {"shape": "interval", "cells": 64},
            "fields": {"u": {"degree": 1, "diffusion": 0.1} | field},
            "boundary": [{"type": "dirichlet", "value": 0}],
            "time": {"end": 1, "step": 0.01, "order": 3},
        }
        write_atomically(case_path(folder, name), tomli_w.dumps(case))
