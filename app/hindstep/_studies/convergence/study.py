"""A convergence study: what is asked, whether it can be done, and what it found."""

import gc
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from hindstep._case.built import BuiltCase, build_case
from hindstep._case.reading import read_case
from hindstep._errors import InputError, collectively, located, on_root
from hindstep._mesh.limits import check_cell_count
from hindstep._studies.convergence.gaps import Watch
from hindstep._studies.convergence.in_space import refine_space
from hindstep._studies.convergence.in_time import FINER, refine_time, settled_value
from hindstep._studies.convergence.runs import Steps
from hindstep._studies.convergence.series import LARGEST, Series

MOST_LEVELS = 12
MOST_STEPS = 10**8
_IGNORED = dict.fromkeys(("output", "probe", "integral", "flux"))


class Study:
    """Making it checks the request, and `run` solves. After a failure, `series` has what was finished."""

    def __init__(
        self,
        path: Path,
        overrides: Mapping[str, Any],
        comm: MPI.Comm,
        *,
        variable: str = "time",
        orders: Sequence[int] | None = None,
        degrees: Sequence[int] | None = None,
        levels: int = 4,
        against: str = "auto",
    ) -> None:
        self._path, self._overrides, self._comm = path, {**overrides, **_IGNORED}, comm
        self.tables = tables = on_root(comm, lambda: read_case(path, self._overrides))
        self.variable, self._levels, self._may_switch = variable, levels, against == "auto"
        self._orders = orders or [tables.time.order]
        has_exact = all(field.exact is not None for field in tables.fields.values())
        self.against = against if against != "auto" else "exact" if has_exact else "successive"
        self._check(has_exact, degrees)
        self.steps = Steps.of(tables.time, max(self._orders))
        if variable == "time" and (count := self.steps.count * FINER << levels - 1) > MOST_STEPS:
            raise InputError(
                f"--levels {levels}: the finest run would take {count:.3g} steps, over the limit of 1e8. "
                "Give fewer levels, or a longer time.step."
            )
        self._variants = [{f"fields.{name}.degree": p for name in tables.fields} for p in degrees or ()]
        for variant in self._variants:
            with located("--degrees"):
                on_root(comm, partial(read_case, path, self._overrides | variant))
        self.series: list[Series] = []
        self.space_error: float | None = None
        """Where it made the study turn from the exact solution to a fine-step one."""
        self.settled = False
        """Whether the runs begin from `settled_value`."""

    def _check(self, has_exact: bool, degrees: Sequence[int] | None) -> None:
        if wrong := [order for order in self._orders if not 1 <= order <= 6]:
            raise InputError(f"--orders: BDF is stable for the orders 1 to 6; leave out {wrong[0]}.")
        if degrees and self.variable == "time":
            raise InputError("--degrees: it goes with --in space. Add that, or --set fields.NAME.degree=P.")
        if self.against == "fine" and self.variable == "space":
            raise InputError("--against fine: it is for studies in time. In space, give exact or successive.")
        if self.against == "exact" and not has_exact:
            raise InputError(
                f"--against exact: {self._path} has no exact solution. "
                f"Give fields.{next(iter(self.tables.fields))}.exact, or use --against successive."
            )
        least = 3 if (self.variable, self.against) == ("space", "successive") else 2
        if not least <= self._levels <= MOST_LEVELS:
            raise InputError(f"--levels: give {least} to {MOST_LEVELS} for this study, not {self._levels}.")

    def run(self, say: Callable[[str], None], watch: Watch = lambda *progress: None) -> None:
        log = cache(say)  # every run makes the same remarks
        if self.variable == "time":
            self._in_time(say, log, watch)
        else:
            self._in_space(say, log, watch)

    def _in_time(self, say: Callable[[str], None], log: Callable[[str], None], watch: Watch) -> None:
        case, steps, levels, initial = self._load({}, 0), self.steps, self._levels, None
        while len(self.series) < len(self._orders):
            order = self._orders[len(self.series)]
            say(f"BDF-{order}: {steps.count} to {steps.count << levels - 1} steps")
            series = refine_time(case, steps, order, levels, self.against, log, watch, initial)
            self._keep(series)
            if self._may_switch and series.other is not None and "space" in series.floors:
                say("the error in space hides the order; beginning again, against a fine-step solution")
                self.against, self.series, self.space_error = "fine", [], float(series.other[LARGEST])
                initial = settled_value(case, steps, max(self._orders), levels, 3 * self.space_error)
                self.settled = initial is not None

    def _in_space(self, say: Callable[[str], None], log: Callable[[str], None], watch: Watch) -> None:
        self._check_size()
        for variant in self._variants or [{}]:
            cases = [self._load(variant, level) for level in range(self._levels)]
            for note in cases[0].domain.notes:
                log(note)
            for order in self._orders:
                say(f"BDF-{order}: {_unknowns(cases[0])} to {_unknowns(cases[-1])} unknowns")
                self._keep(refine_space(cases, self.steps, order, self.against, log, watch))

    def _keep(self, series: Series) -> None:
        self.series.append(series)
        # On several ranks PETSc frees the finished runs only when all ask together.
        gc.collect()
        PETSc.garbage_cleanup(self._comm)

    def _load(self, variant: Mapping[str, Any], level: int) -> BuiltCase:
        refine = {"mesh.refine": self.tables.mesh.refine + level}
        return build_case(self._path, {**self._overrides, **variant, **refine}, self._comm)

    def _check_size(self) -> None:
        """Of the last mesh with the highest degree, before anything is solved."""
        highest = max(self._variants, key=lambda variant: max(variant.values()), default={})
        model = self._load(highest, 0).model
        topology = model.mesh.topology
        cells = topology.index_map(topology.dim).size_global << topology.dim * (self._levels - 1)
        entries = sum(field.element.dim for field in model.fields) ** 2  # of a cell, in the matrix
        machines = len(set(self._comm.allgather(MPI.Get_processor_name())))
        with collectively(self._comm), located(f"--levels {self._levels}"):
            check_cell_count(cells, entries, "Give fewer levels, or begin with a coarser mesh.", machines)


def _unknowns(case: BuiltCase) -> int:
    dofmap = case.problem.u.function_space.dofmap
    return dofmap.index_map.size_global * dofmap.index_map_bs
