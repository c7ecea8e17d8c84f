"""Finding the key behind a NaN. It compiles, so it runs only once something has gone wrong."""

from hindstep._case.coefficients import Coefficients
from hindstep._errors import InputError, SolveError
from hindstep._stepping.stepper import Stepper

_REMEDY = "Keep roots, logarithms and quotients defined."


def refuse_not_finite_start(coefficients: Coefficients, stepper: Stepper, *, fields: bool) -> None:
    plan = stepper.plan
    for wanted in (_is_solved_with, _is_for_output):  # the exact solution may give initial values
        for time in (plan.start, min(plan.start + plan.step, plan.end)):
            if key := coefficients.not_finite(stepper.model, time, wanted, fields=fields):
                raise InputError(f"{key}: it is not finite everywhere at t = {time:g}. {_REMEDY}") from None


def refuse_not_finite_outputs(coefficients: Coefficients, stepper: Stepper) -> None:
    """Only at the end, as an exact solution may well be singular at the start."""
    end = stepper.plan.end
    if key := coefficients.not_finite(stepper.model, end, _is_for_output, fields=False):
        raise InputError(f"{key}: it is not finite everywhere at t = {end:g}. {_REMEDY}")
    stepper.show(stepper.state.time)


def explained(error: SolveError, coefficients: Coefficients, stepper: Stepper) -> str:
    """The message of a failed step. Data that are not finite from the start are bad input instead."""
    if not any(words in str(error) for words in ("not finite", "NAN")):
        return str(error)
    state, plan = stepper.state, stepper.plan
    if state.step == 0:
        refuse_not_finite_start(coefficients, stepper, fields=False)
    for ahead in range(1, plan.order + 1):  # a start takes its steps together
        time = min(state.time + ahead * state.step_size, plan.end)
        if key := coefficients.not_finite(stepper.model, time, _changes_with_time, fields=False):
            return f"{error} {key} is not finite everywhere at t = {time:.9g}."
    return str(error)


def _is_for_output(key: str) -> bool:
    return key.endswith((".exact", ".expression"))


def _is_solved_with(key: str) -> bool:
    return not _is_for_output(key)


def _changes_with_time(key: str) -> bool:
    return _is_solved_with(key) and not key.endswith(".initial")
