"""summary.json: how a run ended."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hindstep._certificate.verdict import Certificate
from hindstep._job.columns import Columns
from hindstep._job.record import versions
from hindstep._observers.quantities import Quantities
from hindstep._stepping.stepper import Stepper

SCHEMA = 1
_TURNED_OFF = {"verdict": "not applicable", "reason": "it was turned off"}


def summarise(
    stepper: Stepper,
    columns: Columns,
    certificate: Certificate | None,
    solver: str,
    status: str,
    failure: str | None,
) -> dict[str, Any]:
    state, names = stepper.state, [field.name for field in stepper.model.fields]
    summary: dict[str, Any] = {"schema": SCHEMA, "status": status} | ({"error": failure} if failure else {})
    with stepper.clock("output"):
        stepper.show(state.time)
        summary |= {
            "time": state.time,
            "steps": state.step,
            "step_size": state.step_size,
            "order": state.order,
            "dofs": stepper.system.layout.global_size,
            "ranks": stepper.model.mesh.comm.size,
            "fields": columns.statistics.summary(),
            "probes": {
                p.name: dict(zip(names, p.values(stepper, state.time), strict=True)) for p in columns.probes
            },
            "integrals": _last_values(stepper, columns.integrals),
            "fluxes": _last_values(stepper, columns.balance) if state.step else {},
            "solver": solver,
            "work": asdict(stepper.work),
            "certificate": _TURNED_OFF if certificate is None else certificate.summary(),
            "versions": versions(),
        }
    return summary | {"seconds": dict(stepper.clock.seconds)}


def as_json(summary: dict[str, Any]) -> str:
    return json.dumps(_without_nan(summary), indent=1, ensure_ascii=False) + "\n"


def _last_values(stepper: Stepper, groups: Sequence[Quantities]) -> dict[str, float | None]:
    time = stepper.state.time
    return {k: v for each in groups for k, v in zip(each.columns, each.values(stepper, time), strict=True)}


def _without_nan(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
