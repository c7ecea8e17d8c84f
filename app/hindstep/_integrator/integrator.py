"""The time loop as users drive it."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ParamSpec

from dolfinx import fem

from hindstep._errors import InputError, SolveError
from hindstep._io.checkpoint import Saved
from hindstep._model.problem import Problem
from hindstep._observers.observer import Observer
from hindstep._solvers.methods import SolverSettings
from hindstep._stepping.plan import Adaptive, Plan, first_step
from hindstep._stepping.stepper import State, Stepper

P = ParamSpec("P")


@dataclass(frozen=True)
class Result:
    """Where a run stands. `work` and `seconds` have the keys of summary.json."""

    u: fem.Function
    time: float
    steps: int
    work: dict[str, int]
    seconds: dict[str, float]


class Integrator:
    """BDF of an order from 1 to 6. Call `run`, or iterate it to get the `State` after each step.

    Args:
        problem: What to solve.
        end: The final time, which is met exactly.
        step: The step, shortened if need be so that equal steps fit. With `adaptive`, the first one tried.
        order: The order k. With `adaptive`, the highest.
        start: The initial time.
        starter: "runge-kutta" or "exact".
        scheme: "implicit"; "imex", which extrapolates the problem's `explicit` part; or "doc", the
            paper's DOC form.
        adaptive: The tolerances of adaptive steps.
        jumps: Times at which the data jump. The run steps onto them, and starts afresh there.
        solver: "auto", "direct" or "iterative".
        petsc_options: KSP, PC and SNES options, without a prefix. They override Hindstep's.
        observers: `XDMF`, `Certificate`, or any function of a `State`. They see the initial state too.
        log: Called on rank 0 with each remark, such as the solver chosen. By default, `print`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        end: float,
        step: float | None = None,
        order: int = 3,
        start: float = 0.0,
        starter: str = "runge-kutta",
        scheme: str = "implicit",
        adaptive: Adaptive | None = None,
        jumps: Sequence[float] = (),
        solver: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        observers: Sequence[Callable[[State], object]] = (),
        log: Callable[[str], object] | None = print,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError("problem: give a hindstep.Problem.")
        if not all(map(callable, observers)):
            raise InputError("observers: give a list of observers, or of functions of a State.")
        plan = Plan(
            start=start,
            end=end,
            step=first_step(start, end, step, adaptive=adaptive is not None),
            order=order,
            starter=starter,
            scheme=scheme,
            adaptive=adaptive,
            jumps=tuple(jumps),
        )

        def tell(message: str) -> None:
            if log is not None and problem.u.function_space.mesh.comm.rank == 0:
                log(message)

        self._stepper = Stepper(problem._model, plan, SolverSettings(solver, petsc_options or {}), tell)
        self._observers = list(observers)
        self._own = [each for each in observers if isinstance(each, Observer)]
        self._saved: Mapping[str, Saved] | None = None
        self._states = self._advance()

    def __iter__(self) -> Iterator[State]:
        return self

    def __next__(self) -> State:
        try:
            return next(self._states)
        except StopIteration:
            if self._stepper.finished:
                raise
            raise SolveError("this integrator has failed or was interrupted. Make a new one.") from None

    def interpolate(self, time: float) -> fem.Function:
        """A new function with the solution at a time within the last step, to the order of the method."""
        stepper, state = self._stepper, self._stepper.state
        if not (state.step and state.time - state.step_size * (1 + 1e-9) <= time <= state.time):
            raise InputError(f"time: {time:g} is not within the last step, which ended at {state.time:g}.")
        function = fem.Function(state.u.function_space)
        stepper.system.layout.copy_to(stepper.vector(time), function)
        return function

    def run(self) -> Result:
        """Take all the steps that are left."""
        for _ in self:
            pass
        stepper = self._stepper
        state = stepper.state
        return Result(state.u, state.time, state.step, asdict(stepper.work), dict(stepper.clock.seconds))

    def _prepare(self, saved: Mapping[str, Saved]) -> None:
        """Set the initial state, or a saved one, before any observer touches a file."""
        if saved:
            self._stepper.restore(saved["stepper"].record, saved["stepper"].vectors)
        else:
            self._stepper.begin()
        self._saved = saved

    def _save(self) -> dict[str, Saved]:
        shares = {each._key: each._save() for each in self._own}
        return {"stepper": Saved(*self._stepper.save())} | {k: v for k, v in shares.items() if v is not None}

    def _advance(self) -> Generator[State, None, None]:
        stepper = self._stepper
        if self._saved is None:
            self._prepare({})
        try:
            with stepper.clock("setup"):
                for own in self._own:
                    own._attach(stepper, (self._saved or {}).get(own._key))
            for state in stepper:
                for observer in self._observers:
                    observer(state)
                    stepper.show(state.time)
                if state.step > 0:
                    yield state
        finally:
            for own in self._own:
                own._close()


def _running(make: Callable[P, Integrator]) -> Callable[P, Result]:
    def solve(*arguments: P.args, **settings: P.kwargs) -> Result:
        """`Integrator(problem, …).run()`, with the same arguments."""
        return make(*arguments, **settings).run()

    return solve


solve = _running(Integrator)
