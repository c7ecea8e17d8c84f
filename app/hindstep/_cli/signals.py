"""Turning the signals of a batch system into a request to stop."""

import signal
from types import FrameType

received: list[str] = []


def _note(number: int, frame: FrameType | None) -> None:
    received.append(signal.Signals(number).name)
    if received.count("SIGINT") > 2:  # a launcher may pass one key press on twice
        raise KeyboardInterrupt


def listen() -> None:
    """Call it again after PETSc is imported, which installs handlers of its own."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, _note)
