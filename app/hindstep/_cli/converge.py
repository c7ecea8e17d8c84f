"""hindstep converge"""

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

RESULTS = CSV, LATEX, PICTURE = "convergence.csv", "convergence.tex", "convergence.png"


def execute(args: argparse.Namespace) -> int:
    comm = MPI.COMM_WORLD
    output = args.output or Path("results") / f"{args.case.stem}-convergence"
    request = {key: getattr(args, key) for key in ("variable", "orders", "degrees", "levels", "against")}
    study = Study(args.case, dict(map(parse_setting, args.set)), comm, **request)
    with folder.locked(comm, output):
        if not args.overwrite:
            on_root(comm, lambda: folder.refuse_overwriting(output, RESULTS))
        failure = None
        with closing(Progress(args.started, prints=comm.rank == 0)) as progress:
            try:
                study.run(progress.log, progress.advance)
            except SolveError as error:
                failure = f"{args.case}: {error}"
        if study.series:
            on_root(comm, lambda: _publish(study, args.case.name, output))
    if failure:
        raise SolveError(failure + (f" What was finished is in {output}." if study.series else ""))
    return 0


def _publish(study: Study, name: str, output: Path) -> None:
    from hindstep._studies.convergence.plot import as_figure
    from hindstep._studies.pictures import save

    print("", tables.as_text(study), "", *notes(study), sep="\n", flush=True)
    folder.remove(output, RESULTS)
    folder.write_atomically(output / CSV, tables.as_csv(study))
    folder.write_atomically(output / LATEX, tables.as_latex(study, name))
    save(as_figure(study), output / PICTURE)
    print(f"Wrote {CSV}, {LATEX} and {PICTURE} into {output.resolve()}", flush=True)
