"""The command `hindstep run`, which runs a case into a folder and prints how it went."""

import argparse
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

from mpi4py import MPI

from hindstep._case.built import BuiltCase
from hindstep._case.reading import parse_setting, read_case
from hindstep._case.schema import CaseFile
from hindstep._cli.progress import Progress
from hindstep._errors import SolveError, on_root
from hindstep._io.names import SOLUTION
from hindstep._job import folder
from hindstep._job.job import Job
from hindstep._mesh.domain import describe_extent
from hindstep._stepping.step import State

_EXIT_BOUND_VIOLATED = 3


def execute(args: argparse.Namespace) -> int:
    """Run the command, and return its exit code."""
    comm = MPI.COMM_WORLD
    began = monotonic()
    output = args.output or Path("results") / args.case.stem
    tables = on_root(comm, lambda: read_case(args.case, dict(map(parse_setting, args.set))))
    progress = Progress(args.started, prints=comm.rank == 0)
    with folder.locked(comm, output) as used, closing(progress):
        resume = on_root(
            comm,
            lambda: folder.should_resume(output, used=used, restart=args.restart, overwrite=args.overwrite),
        )
        case = BuiltCase(args.case, tables, comm)
        for line in (_introduction(case), *case.domain.notes):
            progress.log(line)
        job = Job(case, output, restart=args.restart, resume=resume, log=progress.log)
        job.run.stopwatch.seconds["setup"] = monotonic() - began  # with the mesh and the forms
        if resume:
            state = job.run.step.state
            progress.log(f"going on from step {state.step}, t = {state.time:.9g}")
        elif args.restart:
            progress.log("no checkpoint was written yet; starting again")

        summary = _execute_job(job, args, progress)
        if summary["status"] == "failed":
            raise SolveError(f"{args.case}: {summary['error']} What was written is in {output}.")
        signals = [name for name in comm.allgather(args.stop.name) if name]
        for line in _conclusion(summary, output, signals[0] if signals else "wall time"):
            progress.log(line)
        if summary["status"] == "completed" and not signals and comm.rank == 0:
            _draw_if_asked(tables, output, args, progress)
    if summary["certificate"]["verdict"] == "violated":
        return _EXIT_BOUND_VIOLATED
    if args.strict and summary["warnings"]:
        raise SolveError(f"{args.case}: --strict: {_warned(summary)}. The results are in {output}.")
    return 0


def _warned(summary: dict[str, Any]) -> str:
    kinds = dict.fromkeys(warning["kind"] for warning in summary["warnings"])
    return f"the results may be wrong, as the run has warned of: {', '.join(kinds)}"


def _execute_job(job: Job, args: argparse.Namespace, progress: Progress) -> dict[str, Any]:
    """Run a job until its end, a signal or the wall time, and return its summary."""
    plan = job.run.plan

    def show_progress(state: State) -> None:
        if not plan.is_steady:
            fraction = 1 if state.is_last else (state.time - plan.start) / (plan.end - plan.start)
            progress.advance(fraction, state.step, state.time)

    def should_stop() -> bool:
        return bool(args.stop.name) or monotonic() - args.started > (args.wall_time or float("inf"))

    summary = job.execute(show_progress, should_stop)
    progress.close()
    return summary


def _draw_if_asked(tables: CaseFile, output: Path, args: argparse.Namespace, progress: Progress) -> None:
    plot = next((table for table in tables.output if table.type == "plot"), None)
    if plot is not None:
        from hindstep._cli.plot import draw_after_run

        args.stop.close()  # nothing is left to save
        draw_after_run(output, progress.log, animation=plot.animation is not False)


def _introduction(case: BuiltCase) -> str:
    """Return the line that says what is about to be solved."""
    model = case.model
    time = case.tables.time
    ranks = case.comm.size
    cells = model.mesh.topology.index_map(model.mesh.topology.dim).size_global
    fields = ", ".join(f"{field.name} of degree {field.degree}" for field in model.fields)
    method = f"adaptive BDF up to order {time.order}" if time.adaptive else f"BDF-{time.order}"
    task = "the steady state" if time.steady else f"{method} from t = {time.start:g} to {time.end:g}"
    return (
        f"{case.path}: {cells} cells in {describe_extent(model.mesh)}, {fields}, "
        f"{model.unknowns} unknowns on {ranks} rank{'s' * (ranks > 1)}; {task}"
    )


def _conclusion(summary: dict[str, Any], output: Path, cause_of_stop: str) -> list[str]:
    """Return the lines that give a run's last values, its certificate, and where its results are."""
    lines = [f"{summary['status']} at t = {summary['time']:.9g} after {summary['steps']} steps"]
    if summary["order"] == 0:
        lines = [f"completed: the steady state, found with {summary['work']['linear_solves']} linear solves"]
    if summary["status"] == "stopped":
        lines[0] += f" ({cause_of_stop}); go on with --restart"
    elif "until" in summary:
        is_reached = summary["until"]["reached"]
        lines[0] += (
            ", as time.until holds" if is_reached else ", which is time.end; time.until was not reached"
        )
    groups = dict(summary["fields"])
    groups |= {f"probe {name}": values for name, values in summary["probes"].items()}
    groups |= {key: summary[key] for key in ("integrals", "fluxes")}
    for name, values in groups.items():
        if known := [f"{key} = {value:.8g}" for key, value in values.items() if value is not None]:
            lines.append(f"{name}: {', '.join(known)}")
    for name, switch in summary.get("switches", {}).items():
        changes = f"{switch['count']} change{'s' * (switch['count'] != 1)}"
        lines.append(f"switch {name}: {'on' if switch['state'] else 'off'}, after {changes}")
    certificate = summary["certificate"]
    if certificate["verdict"] == "holds":
        lines.append(
            f"certificate: holds; the norm {certificate['norm']:.6g} "
            f"is within the bound {certificate['bound']:.6g}. That shows stability, and not accuracy"
        )
    else:
        lines.append(f"certificate: {certificate['verdict']}: {certificate['reason']}")
    if summary["warnings"]:
        lines.append(f"{_warned(summary)}; see above, or summary.json")
    if not (output / SOLUTION).exists():
        return [*lines, f"no frame was due yet; the rest is in {output}"]
    return [*lines, f"open {(output / SOLUTION).resolve()} in ParaView"]
