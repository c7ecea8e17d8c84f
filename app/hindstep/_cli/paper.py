"""The command `hindstep paper` checks the claims of the paper, and writes a report on them."""

import argparse
from pathlib import Path
from time import sleep

from mpi4py import MPI

from hindstep._cli.progress import Progress
from hindstep._errors import collectively, on_root
from hindstep._job import folder
from hindstep._studies.paper.report import RESULTS
from hindstep._studies.paper.reproduce import reproduce

_POLL_SECONDS = 0.05


def execute(args: argparse.Namespace) -> int:
    """Write the report on the first rank while the others wait, and return the exit code."""
    comm = MPI.COMM_WORLD
    output = args.output or Path("results") / "paper"
    with folder.locked(comm, output):
        if not args.overwrite:
            on_root(comm, lambda: folder.refuse_overwriting(output, RESULTS))
        with collectively(comm):
            try:
                if comm.rank == 0:
                    folder.remove(output, RESULTS)
                    progress = Progress(args.started, prints=True)
                    reproduce(output, progress.log)
            finally:
                _sleeping_barrier(comm)
    return 0


def _sleeping_barrier(comm: MPI.Comm) -> None:
    """Sleep until all ranks arrive. A plain barrier would keep a core busy for each idle rank."""
    request = comm.Ibarrier()
    while not request.Test():
        sleep(_POLL_SECONDS)
