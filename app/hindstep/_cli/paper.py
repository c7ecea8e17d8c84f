"""hindstep paper"""

import argparse
from pathlib import Path

from mpi4py import MPI

from hindstep._case import folder
from hindstep._cli.progress import Progress
from hindstep._errors import on_root
from hindstep._studies.paper.report import RESULTS
from hindstep._studies.paper.reproduce import reproduce


def execute(args: argparse.Namespace) -> int:
    comm, output = MPI.COMM_WORLD, args.output or Path("results") / "paper"

    def work() -> None:
        if not args.overwrite:
            folder.refuse_overwriting(output, RESULTS)
        folder.remove(output, RESULTS)
        reproduce(output, Progress(args.started, speaks=True).say)

    with folder.claimed(comm, output):
        on_root(comm, work)
    return 0
