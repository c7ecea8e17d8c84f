"""A history as a checkpoint stores it, and how a run goes on from there, perhaps to another end."""

from dataclasses import astuple
from typing import Any

from petsc4py import PETSc

from hindstep._algebra.layout import Layout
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
        "index": history.index,
        "order": history.order,
        "miss": history.predictor_error,
    }


def restored_history(
    record: dict[str, Any], levels: list[PETSc.Vec], layout: Layout, depth: int, plan: Plan
) -> History:
    """Return the history that `history_record` and its levels describe, in its segment of a plan."""
    grid = Grid(*record["grid"])
    segment = _segment_of(grid.time(record["index"]), plan)
    history = History(layout, depth, segment, grid, record["order"], levels)
    history.index = record["index"]
    history.steps = record["steps"]
    history.stretch = record["stretch"]
    history.predictor_error = record["miss"]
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
