"""Running a case into a folder."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from hindstep._case import diagnosis
from hindstep._case.built import BuiltCase
from hindstep._case.rules import schedule_of
from hindstep._case.schema import OutputTable
from hindstep._certificate.verdict import Certificate, CertificateColumns
from hindstep._errors import InputError, SolveError, located, on_root
from hindstep._integrator.integrator import Integrator
from hindstep._io.checkpoint import Checkpoint, Saved, read_records
from hindstep._io.names import CHECKPOINT, HISTORY, RESOLVED, SOLUTION, SUMMARY
from hindstep._job import folder, record
from hindstep._job.columns import Columns
from hindstep._job.identity import identity, refuse_changes
from hindstep._job.summary import as_json, summarise
from hindstep._observers.table import Table
from hindstep._observers.xdmf import XDMF, check_series
from hindstep._stepping.stepper import State

_CHECKPOINT_SECONDS = 600


class Job:
    """Making it checks all the input, and changes nothing in the folder."""

    def __init__(
        self, case: BuiltCase, output: Path, *, restart: bool, resume: bool, log: Callable[[str], None]
    ) -> None:
        """`resume`: from the checkpoint. A `restart` without one begins the folder's run again."""
        self._case, self._output, self._comm = case, output, case.comm
        self._outputs = {each.type: each for each in case.tables.output}
        self._checkpoint = Checkpoint(output / CHECKPOINT, case.model.space)
        self._checkpointed, self._earlier_solver = resume, "none"
        earlier = (SUMMARY, RESOLVED) if resume else on_root(self._comm, lambda: folder.results(output))
        self._replaced = (*earlier, folder.MARKER)
        with located(case.path):
            on_root(self._comm, lambda: folder.refuse_replacing(output, case.inputs()))
            records = self._matching_records() if resume else {}
            if restart and not resume and (marker := on_root(self._comm, lambda: folder.read_marker(output))):
                refuse_changes(marker["case"], identity(case), f"the run in {output}")
        wanted = case.tables.certificate
        self._certificate = Certificate(energy=wanted.energy) if wanted.enabled else None
        table = self._table()
        if resume:
            with located(case.path):
                on_root(self._comm, lambda: table.check(records["table"]))
                on_root(self._comm, lambda: check_series(output / SOLUTION, records["xdmf"]))
        observers = [each for each in (self._certificate, table, self._xdmf()) if each is not None]
        self._integrator = case.integrator(self._saved if resume else None, observers=observers, log=log)
        self.stepper = self._integrator._stepper
        self._check_outputs()
        self._tell_of_schedules()

    def run(self, watch: Callable[[State], None], should_stop: Callable[[], bool]) -> dict[str, Any]:
        """The summary, also of a run that failed. `should_stop` may differ between the ranks."""
        on_root(self._comm, self._prepare_folder)
        try:
            with closing(self._integrator._states), located(self._case.path):
                try:
                    status, failure = self._advance(watch, should_stop), None
                except SolveError as error:
                    status, failure = (
                        "failed",
                        diagnosis.explained(error, self._case.coefficients, self.stepper),
                    )
        except InputError:
            on_root(self._comm, lambda: folder.put_back(self._output, self._replaced))
            raise
        on_root(self._comm, lambda: folder.discard(self._output))
        summary = summarise(
            self.stepper, self._columns, self._certificate, self._solver_name(), status, failure
        )
        try:
            on_root(self._comm, lambda: folder.write_whole(self._output / SUMMARY, as_json(summary)))
        except SolveError:
            if failure is None:
                raise
        return summary

    def _advance(self, watch: Callable[[State], None], should_stop: Callable[[], bool]) -> str:
        stepper, wanted = self.stepper, self._outputs.get("checkpoint")
        schedule = schedule_of(wanted) if wanted and _is_scheduled(wanted) else None
        if schedule:
            schedule.begin(stepper.plan, stepper.state.time)
        due, last, flags = False, monotonic(), np.zeros(2, np.int8)
        for count, state in enumerate(self._integrator):
            if count == 0:
                on_root(self._comm, lambda: folder.discard(self._output))
            watch(state)
            due |= schedule is not None and bool(list(schedule.due(state)))
            if not stepper.caught_up:
                continue
            flags[:] = should_stop(), due or stepper.finished or monotonic() - last > _CHECKPOINT_SECONDS
            self._comm.Allreduce(MPI.IN_PLACE, flags, MPI.MAX)
            if flags.any():
                self._save()
                due, last = False, monotonic()
            if flags[0] and not stepper.finished:
                return "stopped"
        return "completed"

    def _check_outputs(self) -> None:
        """No step needs the exact solution or an integral, so none would fail on a NaN in them."""
        stepper = self.stepper
        values = self._columns.statistics.errors()
        values += [
            value for each in self._columns.integrals for value in each.values(stepper, stepper.state.time)
        ]
        if not np.isfinite(values).all():
            with located(self._case.path):
                diagnosis.refuse_not_finite_outputs(self._case.coefficients, stepper)

    def _tell_of_schedules(self) -> None:
        tell, plot = self.stepper.tell, self._outputs.get("plot")
        for each in self._outputs.values():
            if each is plot and _is_scheduled(plot) and "xdmf" in self._outputs:
                tell("the plot output follows the frames of the xdmf output; its own schedule is not used")
            elif late := schedule_of(each).check(self.stepper.plan):
                tell(f"the {each.type} output at t = {late[0]:g} is after the end, and is left out")

    def _matching_records(self) -> dict[str, Any]:
        records = read_records(self._comm, self._checkpoint.path)
        job = records["job"]
        refuse_changes(records["case"], identity(self._case, job["time"], job["reach"]), "the checkpoint")
        self._earlier_solver = job["solver"]
        for name, series in self._case.series.items():
            series.reach = job["reach"][name]
        return records

    def _save(self) -> None:
        time, reach = self.stepper.state.time, {name: each.reach for name, each in self._case.series.items()}
        with self.stepper.clock("output"):
            own = {
                "case": Saved(identity(self._case, time, reach)),
                "job": Saved({"solver": self._solver_name(), "time": time, "reach": reach}),
            }
            self._checkpoint.write(self._integrator._save() | own)
            if not self._checkpointed:
                self._checkpointed = True
                on_root(self._comm, self._mark)

    def _mark(self) -> None:
        folder.mark(self._output, identity(self._case), checkpointed=self._checkpointed)

    def _solver_name(self) -> str:
        name = self.stepper.system.solver.name
        return self._earlier_solver if name == "none" else name  # a finished run solves nothing more

    def _saved(self, integrator: Integrator) -> dict[str, Saved]:
        return self._checkpoint.read(integrator._stepper.system.layout)

    def _prepare_folder(self) -> None:
        folder.set_aside(self._output, self._replaced)
        try:
            self._mark()
            folder.write_whole(self._output / RESOLVED, record.resolved(self._case, self._output))
        except SolveError:
            folder.put_back(self._output, self._replaced)
            raise

    def _xdmf(self) -> XDMF:
        plot = self._outputs.get("plot")  # pictures are drawn from these frames
        default = plot if plot and _is_scheduled(plot) else OutputTable(type="xdmf", every=10)
        table = self._outputs.get("xdmf", default)
        return XDMF(self._output / SOLUTION, every=table.every, interval=table.interval, times=table.times)

    def _table(self) -> Table:
        table = self._outputs.get("table", OutputTable(type="table"))
        self._columns = Columns(self._case, errors=bool(table.errors))
        bounds = [] if self._certificate is None else [CertificateColumns(self._certificate)]
        return Table(self._output / HISTORY, schedule_of(table), [*bounds, *self._columns.all])


def _is_scheduled(table: OutputTable) -> bool:
    return any(each is not None for each in (table.every, table.interval, table.times))
