"""The checks that watch every run, and warn of a result that may be wrong.

A check is an `Observer` that is made without arguments, and calls `RunInfo.warn`.
"""

from pkgutil import resolve_name

from hindstep._observers.observer import Observer

CHECKS = (
    "hindstep._checks.missed_data:MissedData",
    "hindstep._checks.unresolved_source:UnresolvedSource",
    "hindstep._checks.maximum_principle:MaximumPrinciple",
    "hindstep._checks.instability:Instability",
    "hindstep._checks.conservation:Conservation",
)


def new_checks() -> list[Observer]:
    """Return one of each check, for one run."""
    return [resolve_name(name)() for name in CHECKS]
