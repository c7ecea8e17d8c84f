"""What a run stores of its input: enough to run it again, and to refuse a restart of something else."""

import platform
from collections.abc import Iterator
from typing import Any

import dolfinx
import numpy as np
import tomli_w
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from hindstep._case.case import Case
from hindstep._case.rules import field_named
from hindstep._errors import InputError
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


def identity(case: Case) -> dict[str, Any]:
    """All that a restart must not change, by key."""
    tables = case._tables
    data = tables.model_dump(
        exclude_defaults=True,
        include={"parameters", "fields", "boundary", "probe", "integral", "flux", "certificate"},
    )
    for table in (*data.get("boundary", ()), *data.get("flux", ())):
        table["field"] = field_named(tables, table.get("field"))
    adaptive = tables.time.adaptive is not None
    data |= {
        "field order": " ".join(tables.fields),
        "mesh": {
            "contents": case._domain.digest[:16],
            "coordinates": tables.mesh.coordinates,
            "periodic": sorted(tables.mesh.periodic),
        },
        "series": {name: series.digest[:16] for name, series in case._series.items()},
        "time": tables.time.model_dump(exclude={"end", "adaptive", *(["step"] if adaptive else [])})
        | {"adaptive": adaptive},
        "solver": {"quadrature_degree": case.problem._model.degree},
    }
    return dict(_flattened("", data))


def refuse_changes(then: dict[str, Any], now: dict[str, Any]) -> None:
    changed = [
        f"{key} was {then.get(key, 'not set')!r} and is {now.get(key, 'not set')!r}"
        for key in then | now
        if then.get(key) != now.get(key)
    ]
    if changed:
        raise InputError(
            f"the checkpoint is of another problem: {'; '.join(changed[:8])}. "
            "Undo that, or run it without --restart into another folder."
        )


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, each)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, each in enumerate(value):
            yield from _flattened(f"{key}[{index}]", each)
    else:
        yield key, "".join(value.split()) if isinstance(value, str) else value
