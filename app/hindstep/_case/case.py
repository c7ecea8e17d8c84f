"""A case file, as the Python API gives it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hindstep._case.built import BuiltCase, build_case
from hindstep._integrator.integrator import Integrator


def load_case(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> "Case":
    """Read a case file. `overrides` replace keys as --set does, as in {"time.order": 5}; None removes one."""
    return Case(build_case(Path(path), overrides or {}, comm))


class Case:
    """A case is what `load_case` returns. Its attribute `problem` is the `Problem` that the file states."""

    def __init__(self, built: BuiltCase) -> None:
        self._built = built
        self.problem = built.problem

    def integrator(self, **changes: Any) -> Integrator:
        """Return an `Integrator` with the case's settings, but for `changes`, and no outputs."""
        return self._built.integrator(**changes)
