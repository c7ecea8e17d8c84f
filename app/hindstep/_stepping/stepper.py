"""The one time loop: propose a step, solve it, accept it, and show it."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from hindstep._algebra.initial import NotFinite, initial_value, make_consistent
from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.selection import system_for
from hindstep._algebra.system import Context
from hindstep._errors import InputError, SolveError
from hindstep._model.model import Model
from hindstep._solvers.methods import SolverSettings
from hindstep._stepping.bdf import BDF, DOC, shift
from hindstep._stepping.control import Change, Controller
from hindstep._stepping.grid import Grid, segments, slack
from hindstep._stepping.history import History
from hindstep._stepping.plan import Plan
from hindstep._stepping.starters import STARTERS
from hindstep._work import Stopwatch, Work


@dataclass(frozen=True)
class State:
    """The solution after a step. `u` is the problem's own function, which the next step overwrites."""

    step: int
    time: float
    u: fem.Function
    step_size: float
    order: int


class Stepper:
    """Iterating it gives every state from the initial one on.

    Each segment opens with its starting values and its first BDF step, which are shown only when
    all are known. So whoever sees a state can interpolate around it at order k.
    """

    def __init__(
        self, model: Model, plan: Plan, settings: SolverSettings, tell: Callable[[str], None]
    ) -> None:
        if plan.starter == "exact" and model.exact is None:
            raise InputError(
                "starter: the exact starter needs the exact solution. Give exact, or use runge-kutta."
            )
        self.model, self.plan, self.tell = model, plan, tell
        self.work, self.clock = Work(), Stopwatch()
        self.listeners: list[Callable[[], None]] = []
        """Called after each accepted BDF step, while the solver still has its residual."""
        self.stretch = 0
        """Counts the runs of equal steps of one order."""
        self._segments = segments(plan.start, plan.end, plan.jumps)
        self.segment, self._steps, self._opened = self._segments[0], 0, False
        self._given = model.u.x.array.copy()
        with self.clock("setup"):
            model.set_time(self.segment.inside(plan.start))
            solves = 30 if plan.adaptive else plan.steps / len(self._segments) + plan.order**2
            model.watch()
            self._context = Context(settings, self.work, tell, solves, plan.adaptive is not None)
            self._build()
        self._scratch = self.system.layout.vector()
        self._depth = plan.order + (3 if plan.adaptive else 1)
        self._shown: float | None = None
        self.state = State(0, plan.start, model.u, plan.step, plan.order)

    def _build(self) -> None:
        self.system = system_for(self.model, self._context, self.plan.scheme)
        self._outdated = False
        self._formula = (DOC if self.plan.scheme == "doc" else BDF)(self.system)

    def begin(self) -> None:
        """Set the initial value."""
        system, time = self.system, self.segment.inside(self.plan.start)
        with self.clock("setup"):
            u = initial_value(system, time, self._given)
            self.history = History(
                system.layout, self._depth, self._opening_grid(self.plan.step), self.plan.order, [u]
            )
            system.residual(self.segment.inside(self.history.grid.time(1)), u, u, self._scratch)
            if not np.isfinite(self._scratch.norm()):
                raise NotFinite(
                    "a coefficient, a source or a boundary value is not finite in the first step."
                )
            make_consistent(system, time, u)
            self._prepare_control()
        self.show(self.plan.start)

    @property
    def caught_up(self) -> bool:
        """Whether the state last shown is the newest, so that the run can stop or be saved here."""
        return self._opened and self.state.step == self._steps

    @property
    def finished(self) -> bool:
        return self.caught_up and self.state.time == self.plan.end

    def __iter__(self) -> Iterator[State]:
        while not self.finished:
            history, first = self.history, self._steps + self._opened
            try:
                self._advance()
            except SolveError as error:
                if first == 0:
                    yield self.state
                self.show(self.state.time)
                raise SolveError(f"step {self._failing[0]} at t = {self._failing[1]:.9g}: {error}.") from None
            for step in range(first, self._steps + 1):
                time = history.grid.time(history.index - (self._steps - step))
                self.state = State(step, time, self.model.u, history.grid.step, history.order)
                self.show(time)
                yield self.state
                if step < self._steps and self.model.notice_changes():
                    self._outdated = True
                    self.tell(
                        f"data changed after step {step} take effect only after step {self._steps}, as the "
                        "first steps are solved together. Write data that move in terms of the time"
                    )

    def show(self, time: float) -> None:
        """Put the solution at a time within the history into the model's u."""
        self.model.set_time(self.segment.inside(time))
        if time != self._shown:
            self.system.layout.copy_to(self.vector(time), self.model.u)
            self._shown = time

    def vector(self, time: float) -> PETSc.Vec:
        """The solution at a time within the history. Valid until the next call."""
        if time == self.history.time:
            return self.history.levels[0]
        self.history.value(time, self._scratch)
        return self._scratch

    def _advance(self) -> None:
        history, self._shown = self.history, None
        self._failing = self._steps + 1, history.time
        if self._steps % 16 == 0:  # on several ranks, PETSc frees what Python has dropped only when asked
            PETSc.garbage_cleanup(self.model.mesh.comm)
        if self.model.notice_changes() or self._outdated:
            if self.plan.scheme == "doc":
                raise InputError("scheme: the DOC form cannot follow data that are changed between steps.")
            with self.clock("setup"):
                self._build()
        if not self._opened:
            self._open()
        elif history.time == self.segment.end:
            self.segment = self._segments[self._segments.index(self.segment) + 1]
            history.restart(self._opening_grid(self.plan.step), self.plan.order)
            make_consistent(self.system, self.segment.inside(history.time), history.levels[0])
            self._open()
        else:
            with self.clock("stepping"):
                self._step()

    def _open(self) -> None:
        history, control = self.history, self._control
        while True:
            self.stretch += 1
            try:
                self._take_opening_steps()
                change = control.judge(history, self.segment) if control else None
            except SolveError as error:
                if control is None:
                    history.restart(history.grid, history.order, history.index)
                    raise
                change = control.retreat(history, cause=error)
            if change is None:
                break
            self.work.rejected_steps += 1
            history.restart(
                self._opening_grid(change.factor * history.grid.step), history.order, history.index
            )
        self._steps, self._opened = self._steps + history.index, True

    def _take_opening_steps(self) -> None:
        history, order = self.history, self.history.order
        self._failing = self._steps + 1, history.grid.time(1)
        self._formula.relative_miss = 0.0
        if isinstance(self.system, LinearSystem):
            with self.clock("setup"):
                self.system.linearise(
                    self.segment.inside(self._failing[1]), shift(history), history.levels[0]
                )
        solves = self.work.linear_solves
        with self.clock("starting"):
            if order > 1:
                STARTERS[self.plan.starter](self.system, history, self.segment)
        self.work.starting_solves += self.work.linear_solves - solves
        with self.clock("stepping"):
            # The error estimate needs one level more than the interpolant.
            while history.index < order + (self._control is not None):
                self._solve(self._steps + history.index + 1)
                self._accept()

    def _step(self) -> None:
        history, control = self.history, self._control
        change = control.propose(history, self.segment) if control else None
        while True:
            if change is not None:
                self._regrid(change)
            try:
                self._solve(self._steps + 1)
            except SolveError as error:
                if control is None:
                    raise
                change = control.retreat(history, cause=error)
            else:
                if control is None or (change := self._trial(control)) is None:
                    break
            self.work.rejected_steps += 1
        self._accept()
        self._steps += 1

    def _trial(self, control: Controller) -> Change | None:
        self.history.push()
        try:
            return control.judge(self.history, self.segment)
        finally:
            self.history.pull()

    def _solve(self, step: int) -> None:
        self._failing = step, self.history.grid.time(self.history.index + 1)
        self._formula.propose(self.history, self.segment.inside(self._failing[1]))

    def _accept(self) -> None:
        self.history.push()
        for listener in self.listeners:
            listener()

    def _regrid(self, change: Change) -> None:
        history = self.history
        history.regrid(
            Grid.spanning(history.time, self.segment.end, change.factor * history.grid.step), change.order
        )
        self._formula.relative_miss *= min(1.0, change.factor) ** (change.order + 1)
        self.stretch += 1

    def _opening_grid(self, step: float) -> Grid:
        plan, segment = self.plan, self.segment
        if plan.adaptive:
            return Grid.spanning(
                segment.start, segment.end, min(step, plan.adaptive.max_step), plan.order + 1
            )
        grid = Grid.spanning(segment.start, segment.end, step, plan.order)
        if abs(grid.step - step) * grid.count > 1e-9 * step + slack(segment.start, segment.end):
            self.tell(
                f"the step is {grid.step:.9g}, not {step:.9g}, so that {grid.count} equal steps "
                f"(order {plan.order} needs at least {plan.order}) end at t = {segment.end:.9g}"
            )
        return grid

    def _prepare_control(self) -> None:
        self._control = None
        if self.plan.adaptive:
            time, u = self.segment.inside(self.history.time), self.history.levels[0]
            weights = abs(self.system.mass_matrix(time, u).getDiagonal().array_r)
            self._control = Controller(self.system, self.plan.adaptive, self.plan.order, weights)

    def save(self) -> tuple[dict[str, Any], list[PETSc.Vec]]:
        history = self.history
        record = {
            "steps": self._steps,
            "stretch": self.stretch,
            "grid": astuple(history.grid),
            "index": history.index,
            "order": history.order,
            "miss": self._formula.relative_miss,
            "work": asdict(self.work),
        }
        return record, history.levels

    def restore(self, record: dict[str, Any], levels: list[PETSc.Vec]) -> None:
        """Go on from what `save` gave, instead of `begin`. The plan may have a later end."""
        grid = Grid(*record["grid"])
        history = self.history = History(self.system.layout, self._depth, grid, record["order"], levels)
        history.index, self._formula.relative_miss = record["index"], record["miss"]
        self._steps, self.stretch, self._opened = record["steps"], record["stretch"], True
        for name, count in record["work"].items():
            setattr(self.work, name, getattr(self.work, name) + count)
        if history.time > self.plan.end + slack(self.plan.start, self.plan.end):
            raise InputError(
                f"end: the checkpoint is at t = {history.time:.9g}, past the end. Give a later one."
            )
        self.segment = next(each for each in self._segments if history.time <= each.end + slack(each.end))
        if self.segment.end != grid.end:
            self._extend()
        self._prepare_control()
        self.state = State(self._steps, history.time, self.model.u, history.grid.step, history.order)
        self.show(history.time)

    def _extend(self) -> None:
        history, end = self.history, self.segment.end
        grid = history.grid
        if (longer := grid.reaching(end)) is not None:
            history.grid = longer
        else:
            self._regrid(Change(1.0 if self.plan.adaptive else self.plan.step / grid.step, history.order))
            self.tell(f"the step is now {history.grid.step:.9g}, so that equal steps end at t = {end:.9g}")
