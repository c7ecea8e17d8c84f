"""Running a case into a folder."""

import json
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from hindstep._case import columns, diagnosis, folder, record
from hindstep._case.case import Case
from hindstep._case.identity import identity, refuse_changes
from hindstep._case.rules import schedule_of
from hindstep._case.schema import OutputTable
from hindstep._errors import InputError, SolveError, located, on_root
from hindstep._integrator import Integrator
from hindstep._observers.certificate.verdict import Certificate, CertificateColumns
from hindstep._observers.checkpoint import Checkpoint, read_records
from hindstep._observers.observer import Saved
from hindstep._observers.quantities import FieldStatistics, Quantities
from hindstep._observers.table import Table
from hindstep._observers.xdmf import XDMF
from hindstep._stepping.stepper import State

SUMMARY_SCHEMA = 1
_CHECKPOINT_SECONDS = 600


class Job:
    """Making it checks all the input, and changes nothing in the folder."""

    def __init__(self, case: Case, output: Path, *, resume: bool, log: Callable[[str], None]) -> None:
        self._case, self._output, self._comm = case, output, case._comm
        tables, self._model = case._tables, case.problem._model
        self._outputs = {each.type: each for each in tables.output}
        self._checkpoint = Checkpoint(output / folder.CHECKPOINT, self._model.space)
        self._identity, self._earlier_solver = identity(case), "none"
        self._replaced = (folder.SUMMARY, folder.RESOLVED) if resume else folder.RESULTS
        with located(case._path):
            on_root(self._comm, lambda: folder.refuse_replacing(output, case._inputs()))
            if resume:
                records = read_records(self._comm, self._checkpoint.path)
                refuse_changes(records["case"], self._identity)
                self._earlier_solver = records["job"]["solver"]
        self._certificate = (
            Certificate(energy=tables.certificate.energy) if tables.certificate.enabled else None
        )
        observers = [self._certificate, self._table(), self._xdmf()]
        settings = {"observers": [each for each in observers if each is not None], "log": log}
        self._integrator = case._integrator(self._saved if resume else {}, settings)
        self.stepper = self._integrator._stepper
        self._check_outputs()
        for each in tables.output:
            if late := schedule_of(each).check(self.stepper.plan):
                self.stepper.tell(
                    f"the {each.type} output at t = {late[0]:g} is after the end, and is left out"
                )

    def run(self, watch: Callable[[State], None], should_stop: Callable[[], bool]) -> dict[str, Any]:
        """The summary, also of a run that failed. `should_stop` may differ between the ranks."""
        on_root(self._comm, self._prepare_folder)
        try:
            with closing(self._integrator._states), located(self._case._path):
                try:
                    status, failure = self._advance(watch, should_stop), None
                except SolveError as error:
                    status, failure = (
                        "failed",
                        diagnosis.explained(error, self._case._coefficients, self.stepper),
                    )
        except InputError:
            on_root(self._comm, lambda: folder.put_back(self._output, self._replaced))
            raise
        on_root(self._comm, lambda: folder.discard(self._output))
        with self.stepper.clock("output"):
            summary = {"schema": SUMMARY_SCHEMA, "status": status} | ({"error": failure} if failure else {})
            summary |= self._results()
        summary["seconds"] = dict(self.stepper.clock.seconds)
        text = json.dumps(_without_nan(summary), indent=1, ensure_ascii=False)
        try:
            on_root(self._comm, lambda: folder.write_whole(self._output / folder.SUMMARY, text + "\n"))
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
        values = [each["l2_error"] for each in self._statistics.summary().values() if "l2_error" in each]
        values += [value for each in self._integrals for value in each.values(stepper, stepper.state.time)]
        if not np.isfinite(values).all():
            with located(self._case._path):
                diagnosis.refuse_not_finite_outputs(self._case._coefficients, stepper)

    def _save(self) -> None:
        with self.stepper.clock("output"):
            own = {"case": Saved(self._identity), "job": Saved({"solver": self._solver_name()})}
            self._checkpoint.write(self._integrator._save() | own)

    def _solver_name(self) -> str:
        name = self.stepper.system.solver.name
        return self._earlier_solver if name == "none" else name  # a finished run solves nothing more

    def _saved(self, integrator: Integrator) -> dict[str, Saved]:
        return self._checkpoint.read(integrator._stepper.system.layout)

    def _prepare_folder(self) -> None:
        folder.set_aside(self._output, self._replaced)
        try:
            folder.write_whole(self._output / folder.RESOLVED, record.resolved(self._case))
        except SolveError:
            folder.put_back(self._output, self._replaced)
            raise

    def _xdmf(self) -> XDMF:
        plot = self._outputs.get("plot")  # pictures are drawn from these frames
        default = plot if plot and _is_scheduled(plot) else OutputTable(type="xdmf", every=10)
        table = self._outputs.get("xdmf", default)
        return XDMF(
            self._output / folder.SOLUTION, every=table.every, interval=table.interval, times=table.times
        )

    def _table(self) -> Table:
        case, model, table = self._case, self._model, self._outputs.get("table", OutputTable(type="table"))
        with located(case._path):
            self._probes = columns.probes(case._tables, model)
            self._integrals = columns.integrals(case._tables, model, case._regions, case._coefficients)
            self._balance = columns.balance(case._tables, model, case._regions, case._equations)
        self._statistics = FieldStatistics(model, errors=bool(table.errors))
        quantities: list[Quantities] = [self._statistics, *self._probes, *self._integrals, *self._balance]
        if self._certificate is not None:
            quantities.insert(0, CertificateColumns(self._certificate))
        return Table(self._output / folder.HISTORY, schedule_of(table), quantities)

    def _results(self) -> dict[str, Any]:
        stepper, names = self.stepper, [field.name for field in self._model.fields]
        state = stepper.state
        stepper.show(state.time)

        def values(groups: list[Any]) -> dict[str, float]:
            return {
                k: v
                for each in groups
                for k, v in zip(each.columns, each.values(stepper, state.time), strict=True)
            }

        off = {"verdict": "not applicable", "reason": "it was turned off"}
        return {
            "time": state.time,
            "steps": state.step,
            "step_size": state.step_size,
            "order": state.order,
            "dofs": stepper.system.layout.global_size,
            "ranks": self._comm.size,
            "fields": self._statistics.summary(),
            "probes": {
                p.name: dict(zip(names, p.values(stepper, state.time), strict=True)) for p in self._probes
            },
            "integrals": values(self._integrals),
            "fluxes": values(self._balance) if state.step else {},
            "solver": self._solver_name(),
            "work": asdict(stepper.work),
            "certificate": off if self._certificate is None else self._certificate.summary(),
            "versions": record.versions(),
        }


def _is_scheduled(table: OutputTable) -> bool:
    return any(each is not None for each in (table.every, table.interval, table.times))


def _without_nan(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
