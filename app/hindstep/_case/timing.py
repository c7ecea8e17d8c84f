"""The [time] table of a case, as a plan."""

from typing import Any

from hindstep._case.schema import CaseFile, TimeTable
from hindstep._errors import InputError
from hindstep._stepping.plan import MAX_STEPS, Adaptive, Plan, first_step


def checked_plan(case: CaseFile) -> Plan:
    """Return the plan of a case, or raise an `InputError` that names the key at fault."""
    if case.time.steady:
        _refuse_keys_of_time(case)
    try:
        plan = Plan(**time_settings(case.time))
    except InputError as error:
        raise InputError(f"time.{error}") from None
    if plan.adaptive and (plan.end - plan.start) / plan.adaptive.max_step > MAX_STEPS:
        raise InputError("time.adaptive.max_step: it needs over the limit of 1e9 steps. Give a longer one.")
    return plan


def time_settings(time: TimeTable) -> dict[str, Any]:
    """Return the keys of a [time] table as the arguments of a `Plan` or an `Integrator`."""
    settings = time.model_dump(exclude={"steady", "until"})
    if time.steady:
        return settings | {"end": time.start, "step": 0.0, "scheme": "implicit", "is_steady": True}
    if time.end is None:
        raise InputError("end: this key is required. Add it, or steady = true.")
    adaptive = time.adaptive and Adaptive(**time.adaptive.model_dump(exclude_none=True))
    step = first_step(time.start, time.end, time.step, adaptive=adaptive is not None)
    return settings | {"step": step, "adaptive": adaptive}


def _refuse_keys_of_time(case: CaseFile) -> None:
    """Refuse the keys of a steady case that have a meaning only in a run through time."""
    keys = [
        f"time.{key}" for key in ("end", "step", "adaptive", "until") if getattr(case.time, key) is not None
    ]
    keys += ["time.jumps"] if case.time.jumps else []
    keys += [f"switches.{name}" for name in case.switches]
    keys += [f"integral[{i}].cumulative" for i, table in enumerate(case.integral) if table.cumulative]
    keys += [f"flux[{i}].cumulative" for i, table in enumerate(case.flux) if table.cumulative]
    if keys:
        raise InputError(f"{keys[0]}: no time passes in a steady state. Remove it, or remove time.steady.")
