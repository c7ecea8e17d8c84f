"""The starters, which give the k − 1 values that a k-step formula needs before its first step.

A starter is a function `start(system, history)`. The history holds one level, at the origin of its grid,
and its order is at least 2. The starter pushes the levels at the next `history.order - 1` grid times, or
raises a `SolveError`.
"""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hindstep._algebra.system import System
    from hindstep._stepping.history import History

# Each line makes a name valid for `time.starter` and `starter=`. The modules are imported on first use.
STARTERS = {
    "runge-kutta": "hindstep._stepping.starters.runge_kutta:start",
    "exact": "hindstep._stepping.starters.exact:start",
}


def starter_named(name: str) -> Callable[[System, History], None]:
    """Return the starter that `STARTERS` lists under a name."""
    return resolve_name(STARTERS[name])
