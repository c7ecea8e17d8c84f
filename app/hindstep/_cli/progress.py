"""Telling how a run goes: a bar on a terminal, and timed lines in a log."""

import os
import sys
from time import monotonic
from typing import Any

_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0


class Progress:
    """Only the one that `speaks` prints."""

    def __init__(self, started: float, *, speaks: bool) -> None:
        self._started, self._speaks, self._terminal = started, speaks, sys.stdout.isatty()
        self._bar: Any = None
        self._next = self._pause = 0.0

    def say(self, message: str) -> None:
        if not self._speaks:
            return
        stamp = "" if self._terminal else f"[{monotonic() - self._started:8.1f} s] "
        try:
            print(stamp + message, flush=True)
        except OSError:
            self._fall_silent()

    def advance(self, fraction: float, step: int, time: float) -> None:
        if not self._speaks or (monotonic() < self._next and fraction < 1):
            return
        where = f"step {step}, t = {time:.6g}"
        if self._terminal:
            try:
                self._draw(fraction, where)
            except OSError:
                self._fall_silent()
        else:
            self.say(f"{where} ({fraction:.0%})")
            self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        self._next = monotonic() + (0.1 if self._terminal else self._pause)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def _fall_silent(self) -> None:
        """A closed pipe, a lost terminal or a full log must not cost the run."""
        self._speaks = False
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _draw(self, fraction: float, where: str) -> None:
        if self._bar is None:
            from rich.progress import Progress as Bar

            self._bar = Bar(auto_refresh=False)
            self._task = self._bar.add_task(where, total=1, completed=fraction)
            self._bar.start()
        self._bar.update(self._task, completed=fraction, description=where, refresh=True)
