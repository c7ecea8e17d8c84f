"""hindstep run"""

import argparse
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

from mpi4py import MPI

from hindstep._case.built import BuiltCase
from hindstep._case.reading import parse_setting, read_case
from hindstep._cli.progress import Progress
from hindstep._errors import SolveError, on_root
from hindstep._io.names import SOLUTION
from hindstep._job import folder
from hindstep._job.job import Job
from hindstep._mesh.domain import extent
from hindstep._stepping.stepper import State


def execute(args: argparse.Namespace) -> int:
    comm, began = MPI.COMM_WORLD, monotonic()
    output = args.output or Path("results") / args.case.stem
    tables = on_root(comm, lambda: read_case(args.case, dict(map(parse_setting, args.set))))
    progress = Progress(args.started, speaks=comm.rank == 0)
    with folder.claimed(comm, output) as used, closing(progress):
        resume = on_root(
            comm, lambda: folder.check(output, used=used, restart=args.restart, overwrite=args.overwrite)
        )
        case = BuiltCase(args.case, tables, comm)
        for line in (_introduction(case), *case.domain.notes):
            progress.say(line)
        job = Job(case, output, restart=args.restart, resume=resume, log=progress.say)
        stepper = job.stepper
        plan, seconds = stepper.plan, stepper.clock.seconds
        seconds["setup"] = monotonic() - began
        if args.restart:
            where = f"step {stepper.state.step}, t = {stepper.state.time:.9g}"
            progress.say(
                f"going on from {where}" if resume else "no checkpoint was written yet; starting again"
            )

        def watch(state: State) -> None:
            progress.advance((state.time - plan.start) / (plan.end - plan.start), state.step, state.time)

        def should_stop() -> bool:
            return bool(args.stop.name) or monotonic() - args.started > (args.wall_time or float("inf"))

        summary = job.run(watch, should_stop)
        progress.close()
        if summary["status"] == "failed":
            raise SolveError(f"{args.case}: {summary['error']} What was written is in {output}.")
        causes = [name for name in comm.allgather(args.stop.name) if name]
        for line in _conclusion(summary, output, causes[0] if causes else "wall time"):
            progress.say(line)
        plot = next((each for each in tables.output if each.type == "plot"), None)
        if plot is not None and summary["status"] == "completed" and not causes and comm.rank == 0:
            from hindstep._cli.plot import draw_after_run

            args.stop.close()  # nothing is left to save
            draw_after_run(output, progress.say, animation=plot.animation is not False)
    return 3 if summary["certificate"]["verdict"] == "violated" else 0


def _introduction(case: BuiltCase) -> str:
    model, time, ranks = case.model, case.tables.time, case.comm.size
    topology, dofmap = model.mesh.topology, model.space.dofmap
    fields = ", ".join(f"{field.name} of degree {field.degree}" for field in model.fields)
    method = f"adaptive BDF up to order {time.order}" if time.adaptive else f"BDF-{time.order}"
    return (
        f"{case.path}: {topology.index_map(topology.dim).size_global} cells in {extent(model.mesh)}, "
        f"{fields}, "
        f"{dofmap.index_map.size_global * dofmap.index_map_bs} unknowns on {ranks} rank{'s' * (ranks > 1)}; "
        f"{method} from t = {time.start:g} to {time.end:g}"
    )


def _conclusion(summary: dict[str, Any], output: Path, cause: str) -> list[str]:
    lines = [f"{summary['status']} at t = {summary['time']:.9g} after {summary['steps']} steps"]
    if summary["status"] == "stopped":
        lines[0] += f" ({cause}); go on with --restart"
    named = {**summary["fields"], **{f"probe {name}": row for name, row in summary["probes"].items()}}
    for name, row in (named | {key: summary[key] for key in ("integrals", "fluxes")}).items():
        if row:
            lines.append(f"{name}: " + ", ".join(f"{key} = {value:.8g}" for key, value in row.items()))
    certificate = summary["certificate"]
    if certificate["verdict"] == "holds":
        lines.append(
            f"certificate: holds; the norm {certificate['norm']:.6g} "
            f"is within the bound {certificate['bound']:.6g}"
        )
    else:
        lines.append(f"certificate: {certificate['verdict']}: {certificate['reason']}")
    if not (output / SOLUTION).exists():
        return [*lines, f"no frame was due yet; the rest is in {output}"]
    return [*lines, f"open {(output / SOLUTION).resolve()} in ParaView"]
