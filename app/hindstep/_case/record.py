"""What a run stores of its input: enough to run it again."""

import platform

import dolfinx
import numpy as np
import tomli_w
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from hindstep._case.case import Case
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


def resolved(case: Case) -> str:
    """The case with its overrides and defaults written out, and its files found from anywhere."""
    data = case._tables.model_dump(by_alias=True, exclude_none=True)
    for table in (data["mesh"], *data["series"].values()):
        table |= {key: str(case._resolve(table[key]).resolve()) for key in ("file", "facets") if key in table}
    made_with = ", ".join(f"{name} {version}" for name, version in versions().items())
    return f"# {case._path.name!r} as it was run, with {made_with}\n{tomli_w.dumps(data)}"
