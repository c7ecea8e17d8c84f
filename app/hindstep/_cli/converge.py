"""The command `hindstep converge` runs a convergence study, and writes its tables and its figure."""

import argparse
from contextlib import closing
from pathlib import Path

from mpi4py import MPI

from hindstep._case.reading import parse_setting
from hindstep._cli.progress import Progress
from hindstep._errors import SolveError, on_root
from hindstep._job import folder
from hindstep._studies.convergence import tables
from hindstep._studies.convergence.notes import notes
from hindstep._studies.convergence.study import Study

CSV = "convergence.csv"
LATEX = "convergence.tex"
PICTURE = "convergence.png"
RESULTS = (CSV, LATEX, PICTURE)


def execute(args: argparse.Namespace) -> int:
    """Run the study, and return the exit code. If a run fails, what was finished is still written."""
    comm = MPI.COMM_WORLD
    output = args.output or Path("results") / f"{args.case.stem}-convergence"
    overrides = dict(map(parse_setting, args.set))
    study = Study(
        args.case,
        overrides,
        comm,
        variable=args.variable,
        orders=args.orders,
        degrees=args.degrees,
        levels=args.levels,
        against=args.against,
    )
    with folder.locked(comm, output):
        if not args.overwrite:
            on_root(comm, lambda: folder.refuse_overwriting(output, RESULTS))
        failure = None
        with closing(Progress(args.started, prints=comm.rank == 0)) as progress:
            try:
                study.run(progress.log, progress.advance)
            except SolveError as error:
                failure = f"{args.case}: {error}"
        if study.sequences:
            on_root(comm, lambda: _write_results(study, args.case.name, output))
    if failure:
        if study.sequences:
            failure += f" What was finished is in {output}."
        raise SolveError(failure)
    return 0


def _write_results(study: Study, case_name: str, output: Path) -> None:
    """Print the table and its notes, and replace the result files in the folder `output`."""
    from hindstep._studies.convergence.plot import as_figure
    from hindstep._studies.pictures import save

    print("", tables.as_text(study), "", *notes(study), sep="\n", flush=True)
    folder.remove(output, RESULTS)
    folder.write_atomically(output / CSV, tables.as_csv(study))
    folder.write_atomically(output / LATEX, tables.as_latex(study, case_name))
    save(as_figure(study), output / PICTURE)
    print(f"Wrote {CSV}, {LATEX} and {PICTURE} into {output.resolve()}", flush=True)
