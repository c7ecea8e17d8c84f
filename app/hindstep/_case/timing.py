"""The [time] table of a case, as a plan."""

from typing import Any

from hindstep._case.schema import CaseFile, TimeTable
from hindstep._errors import InputError
from hindstep._stepping.plan import MAX_STEPS, Adaptive, Plan, first_step


def checked_plan(case: CaseFile) -> Plan:
    """Return the plan of a case, or raise an `InputError` that names the key at fault."""
    try:
        plan = Plan(**time_settings(case.time))
    except InputError as error:
        raise InputError(f"time.{error}") from None
    if plan.adaptive and (plan.end - plan.start) / plan.adaptive.max_step > MAX_STEPS:
        raise InputError("time.adaptive.max_step: it needs over the limit of 1e9 steps. Give a longer one.")
    return plan


def time_settings(time: TimeTable) -> dict[str, Any]:
    """Return the keys of a [time] table as the arguments of a `Plan` or an `Integrator`."""
    if time.end is None:
        raise InputError("end: this key is required. Add it.")
    adaptive = time.adaptive and Adaptive(**time.adaptive.model_dump(exclude_none=True))
    step = first_step(time.start, time.end, time.step, adaptive=adaptive is not None)
    return time.model_dump(exclude={"steady", "until"}) | {"step": step, "adaptive": adaptive}
