"""Sharing the points of a sweep among the ranks."""

import time
from collections.abc import Callable

from mpi4py import MPI

from hindstep._studies.sweep.points import Outcome
from hindstep._studies.sweep.sheet import Sheet

Solve = Callable[[int, Callable[[], bool]], Outcome]
_WAITING_SECONDS = 0.002


def solve_shared(comm: MPI.Comm, sheet: Sheet, solve: Solve, is_signalled: Callable[[], bool]) -> None:
    """Solve all points into rank 0's sheet, unless a signal stops that.

    Each rank begins with the point of its own number, and gets the next free one whenever it has finished.
    """
    if comm.rank == 0:
        _Dealer(comm, sheet, is_signalled).work(solve)
    else:
        index = comm.rank if comm.rank < sheet.size else None
        while index is not None:
            outcome = solve(index, is_signalled)
            comm.send((index, outcome, is_signalled()), 0)
            index = comm.recv(source=0)
    everyone_is_done = comm.Ibarrier()
    while not everyone_is_done.Test():  # a plain barrier would keep a core busy
        time.sleep(_WAITING_SECONDS)


class _Dealer:
    """Rank 0 solves points too. Between its steps it takes the outcomes of the others, and deals to them."""

    def __init__(self, comm: MPI.Comm, sheet: Sheet, is_signalled: Callable[[], bool]) -> None:
        self._comm = comm
        self._sheet = sheet
        self._is_signalled = is_signalled
        self._is_stopping = False
        self._undealt = iter(range(comm.size, sheet.size))
        self._busy_ranks = min(comm.size, sheet.size) - 1

    def work(self, solve: Solve) -> None:
        """Solve points until none is left, and then wait for the other ranks."""
        index: int | None = 0
        while index is not None:
            self._sheet.enter(index, solve(index, self._serve))
            self._serve()
            index = self._deal()
        while self._busy_ranks:
            time.sleep(_WAITING_SECONDS)
            self._serve()

    def _serve(self) -> bool:
        """Answer the ranks that are waiting, and return whether to stop."""
        self._is_stopping |= self._is_signalled()
        status = MPI.Status()
        while self._busy_ranks and self._comm.iprobe(status=status):
            index, outcome, is_signalled = self._comm.recv(source=status.source)
            self._is_stopping |= is_signalled
            following = self._deal()
            self._comm.send(following, status.source)
            self._busy_ranks -= following is None
            self._sheet.enter(index, outcome)
        self._sheet.save_if_due()
        return self._is_stopping

    def _deal(self) -> int | None:
        return None if self._is_stopping else next(self._undealt, None)
