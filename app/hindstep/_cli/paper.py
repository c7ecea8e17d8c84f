"""hindstep paper"""

import argparse
from pathlib import Path
from time import sleep

from mpi4py import MPI

from hindstep._cli.progress import Progress
from hindstep._errors import collectively, on_root
from hindstep._job import folder
from hindstep._studies.paper.report import RESULTS
from hindstep._studies.paper.reproduce import reproduce


def execute(args: argparse.Namespace) -> int:
    comm, output = MPI.COMM_WORLD, args.output or Path("results") / "paper"
    with folder.locked(comm, output):
        if not args.overwrite:
            on_root(comm, lambda: folder.refuse_overwriting(output, RESULTS))
        with collectively(comm):
            try:
                if comm.rank == 0:
                    folder.remove(output, RESULTS)
                    reproduce(output, Progress(args.started, prints=True).log)
            finally:
                _wait_idly(comm)
    return 0


def _wait_idly(comm: MPI.Comm) -> None:
    """A plain barrier would keep a core busy for each rank that has nothing to do."""
    request = comm.Ibarrier()
    while not request.Test():
        sleep(0.05)
