"""A history as a checkpoint stores it, and how a run goes on from there, perhaps to another end."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.system import System
from hindstep._errors import InputError
from hindstep._stepping.controllers import Proposal, StepController
from hindstep._stepping.grid import Grid, Segment, segments, time_rounding
from hindstep._stepping.history import History
from hindstep._stepping.plan import Plan
from hindstep._stepping.stepper import change_step
from hindstep._work import Log


def history_record(history: History) -> dict[str, Any]:
    """Return all of a history but its levels, under the keys of the checkpoint format."""
    return {
        "steps": history.steps,
        "stretch": history.stretch,
        "grid": astuple(history.grid),
        "opening": [history.segment.start, history.segment.earliest],
        "index": history.index,
        "order": history.order,
        "miss": history.predictor_error,
        "levels": len(history.levels),
        "extremes": history.run_extremes.tolist(),
    } | ({"integrals": history.integrals.tolist()} if history.integrands else {})


def history_vectors(history: History) -> list[PETSc.Vec]:
    """Return the levels, followed by how far their stored amounts are from the newest level's.

    The amounts of interpolated levels do not follow from their values.
    """
    amounts = history.amounts
    return [*history.levels, *(older - amounts[0] for older in amounts[1:])]


def restored_history(
    record: dict[str, Any], vectors: list[PETSc.Vec], system: System, depth: int, plan: Plan
) -> History:
    """Return the history that `history_record` and `history_vectors` describe, in its segment of a plan."""
    grid = Grid(*record["grid"])
    segment = _segment_of(grid.time(record["index"]), plan)
    if "controls" in record:  # a switch may have begun the segment anew
        start, earliest = record["opening"]
        segment = replace(segment, start=start, earliest=earliest)
    count = record.get("levels", len(vectors))
    history = History(system, depth, segment, grid, record["order"], vectors[:count], record["index"])
    history.steps = record["steps"]
    history.stretch = record["stretch"]
    history.predictor_error = record["miss"]
    if "extremes" in record:
        history.widen_run_extremes(np.array(record["extremes"]))
    for amounts, difference in zip(history.amounts[1:], vectors[count:], strict=False):
        amounts.waxpy(1, difference, history.amounts[0])
    return history


def fit_grid_to_segment(history: History, controller: StepController, log: Log) -> None:
    """Make a restored grid end where its segment now does, with the same steps if they land there."""
    end = history.segment.end
    if history.grid.end == end:
        return
    continued = history.grid.continued_to(end)
    if continued is not None:
        history.grid = continued
        return
    change_step(history, Proposal(controller.resuming_step(history), history.order))
    log(f"the step is now {history.step_size:.9g}, so that equal steps end at t = {end:.9g}")


def _segment_of(time: float, plan: Plan) -> Segment:
    """Return the segment that holds a time. At a jump, that is the one before it."""
    for segment in segments(plan.start, plan.end, plan.jumps):
        if time <= segment.end + time_rounding(plan.start, segment.end):
            return segment
    raise InputError(f"end: the checkpoint is at t = {time:.9g}, past the end. Give a later one.")
