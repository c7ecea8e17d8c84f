"""Finding the times at which data jump or kink, to the last bit and however short a window is."""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from ufl import classes

from hindstep._analysis.curves import Curve, MovingParts, operands_of
from hindstep._analysis.evaluation import NotEvaluable
from hindstep._errors import InputError
from hindstep._model.constants import Floor, Signal
from hindstep._model.symbolic import Expr
from hindstep._model.tabulated import Tabulated
from hindstep._series.series import Series

MOST_JUMPS = 1_000_000
_CELLS_PER_PASS = 256  # so many cost hardly more than one
_RELATIONS = classes.LT | classes.LE | classes.GT | classes.GE | classes.EQ | classes.NE


class Jump(NamedTuple):
    """Data jump, or only kink, where the `branch` of a curve changes. That never falls as the curve rises."""

    curve: Curve
    branch: Callable[[np.ndarray], np.ndarray]
    is_kink: bool

    def branch_at(self, times: np.ndarray) -> np.ndarray:
        return self.branch(self.curve.values(times))


def jumps_of(parts: MovingParts, time: Expr, start: float, end: float) -> list[Jump]:
    """Return the jumps and kinks that depend on time alone."""
    jumps = []
    for node in _nodes_in_time_alone(parts):
        with suppress(NotEvaluable):
            if jump := _jump(node, time, start, end):
                jump.branch_at(np.array([start]))
                jumps.append(jump)
    return jumps


def _nodes_in_time_alone(parts: MovingParts) -> Iterator[Expr]:
    seen = set()
    waiting = list(parts.expressions)
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            waiting += operands_of(node)
            if parts.has_time_alone(node):
                yield node


def _jump(node: Expr, time: Expr, start: float, end: float) -> Jump | None:
    operands = operands_of(node)
    if isinstance(node, _RELATIONS):
        return Jump(Curve(node, time), np.asarray, is_kink=False)
    if isinstance(node, classes.MinValue | classes.MaxValue):
        return Jump(Curve(classes.LT(*operands), time), np.asarray, is_kink=True)
    if type(node) in (classes.Abs, classes.Atan2):
        return Jump(Curve(operands[0], time), lambda values: values >= 0, isinstance(node, classes.Abs))
    if isinstance(node, Floor):
        return Jump(Curve(node.argument, time), lambda values: np.floor(np.nan_to_num(values)), is_kink=False)
    if isinstance(node, Signal | Tabulated) and isinstance(node.function, Series):
        argument = Curve(node.argument, time)
        low, high = argument.bounds(np.array([start]), np.array([end]))
        breaks = node.function.breaks(low.item(), high.item())
        return Jump(
            argument, lambda values: breaks.searchsorted(values, "right"), node.function.is_continuous
        )
    return None


def jump_times(jump: Jump, start: float, end: float) -> list[float]:
    """Return the times at which a jump changes its branch, by dividing the cells in which it may."""
    shortest = sys.float_info.epsilon**2 * (end - start)  # numbers are ever denser towards zero
    found: list[float] = []
    lefts = np.array([start], float)
    rights = np.array([end], float)
    while len(lefts):
        changes = jump.branch_at(lefts) != jump.branch_at(rights)
        refuse_too_many(len(found) + int(changes.sum()))
        is_last = (np.nextafter(lefts, np.inf) >= rights) | (rights - lefts <= shortest)
        located = changes & is_last
        found += map(plainest, lefts[located].tolist(), rights[located].tolist())
        low, high = jump.curve.bounds(lefts, rights)
        may_hide_window = ~changes & (jump.branch(low) != jump.branch(high))
        # Bounds never settle a comparison of two sides that are equal, or that touch.
        if np.count_nonzero(may_hide_window) > MOST_JUMPS // 2:
            may_hide_window[:] = False
        is_open = (changes | may_hide_window) & ~is_last
        lefts, rights = _divided(lefts[is_open], rights[is_open])
    return found


def plainest(*times: float) -> float:
    """Return the time that has the fewest digits, which is the one that a user has written."""
    return min(times, key=lambda time: len(str(time)))


def refuse_too_many(count: int) -> None:
    """Raise an InputError if a run cannot step onto so many jumps."""
    if count > MOST_JUMPS:
        raise InputError(
            f"adaptive: the data jump or kink over {MOST_JUMPS:,} times, and the steps would start anew at "
            "each. Replace what switches so fast by its mean, shorten the run, or take fixed steps."
        )


def _divided(lefts: np.ndarray, rights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = max(2, _CELLS_PER_PASS // max(1, len(lefts)))
    edges = lefts[:, None] + (rights - lefts)[:, None] * (np.arange(count + 1) / count)
    edges[:, -1] = rights
    has_length = edges[:, 1:] > edges[:, :-1]
    return edges[:, :-1][has_length], edges[:, 1:][has_length]
