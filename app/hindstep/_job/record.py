"""What a run stores of its input: enough to run it again."""

import os
import platform
from pathlib import Path

import dolfinx
import numpy as np
import tomli_w
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from hindstep._case.built import BuiltCase
from hindstep._mesh.shapes import CELLS, RADIUS
from hindstep._version import __version__


def versions() -> dict[str, str]:
    return {
        "hindstep": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "ufl": ufl.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}".format(MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))),
        "numpy": np.__version__,
    }


def resolved(case: BuiltCase, output: Path) -> str:
    """The case with its overrides and defaults written out, and its files as seen from `output`."""
    data = case.tables.model_dump(by_alias=True, exclude_none=True)
    if shape := case.tables.mesh.shape:
        data["mesh"].setdefault("cells", CELLS)
        if shape in ("disk", "ball"):
            data["mesh"].setdefault("radius", RADIUS)
    data["solver"]["quadrature_degree"] = case.quadrature_degree
    for table in (data["mesh"], *data["series"].values()):
        table |= {
            key: _relative(case.resolve(table[key]), output) for key in ("file", "facets") if key in table
        }
    made_with = ", ".join(f"{name} {version}" for name, version in versions().items())
    return f"# {case.path.name!r} as it was run, with {made_with}\n{tomli_w.dumps(data)}"


def _relative(file: Path, output: Path) -> str:
    """Between the real folders, as the system follows a link before it goes up."""
    text = os.path.relpath(file.parent.resolve() / file.name, output.resolve())
    return f"./{text}" if text.startswith("~") else text
