"""Turning the signals of a batch system into a request to stop.

They are blocked, and a thread waits for them. A handler would not do: PETSc replaces it while it is
imported, and a signal to the whole job would end the C compiler, which inherits only the blocking.
"""

import os
import signal
import threading
from contextlib import suppress
from typing import Self

_STOPPING = {signal.SIGTERM, signal.SIGINT, signal.SIGUSR1}


class StopRequest:
    """Enter it before any library starts a thread. `name` is that of the first signal."""

    def __enter__(self) -> Self:
        self.name: str | None = None
        self._listening = True
        self._mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
        self._thread = threading.Thread(target=self._wait, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._listening:
            self._listening = False
            with suppress(ProcessLookupError):  # another signal may have woken it just now
                signal.pthread_kill(self._thread.ident or 0, signal.SIGUSR1)
            self._thread.join()
            signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)

    def _wait(self) -> None:
        interrupts = 0
        while (number := signal.sigwait(_STOPPING)) and self._listening:
            self.name = self.name or signal.Signals(number).name
            interrupts += number == signal.SIGINT
            if interrupts > 2:  # a launcher may pass one key press on twice
                os._exit(130)
