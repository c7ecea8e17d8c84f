"""The statistics of the fields, and the probes, integrals and fluxes that a case asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hindstep._case.built import BuiltCase
from hindstep._case.diagnosis import refuse_not_finite_outputs
from hindstep._io.checkpoint import Saved
from hindstep._observers.observer import Observer
from hindstep._observers.quantities import Quantities
from hindstep._stepping.step import Step


class Measurements(Observer):
    """This observer keeps nothing. It measures the solution whenever a row or the summary is written."""

    def __init__(self, case: BuiltCase) -> None:
        self._case = case
        quantities = case.quantities
        self._probes = quantities.probes
        self._integrals = quantities.integrals
        self._balance = quantities.balance
        self._statistics = quantities.statistics
        self._groups = quantities.groups
        self.columns = [name for group in self._groups for name in group.columns]

    def check(self, first_step: Step, saved: Saved | None) -> None:
        """Refuse a NaN in the exact solution or in an integral, on which no step would fail."""
        values = [*self._statistics.errors(), *_named_values(self._integrals, first_step).values()]
        if not np.isfinite(np.array(values, float)).all():
            refuse_not_finite_outputs(
                self._case.coefficients, self._case.model, self._case.tables.time.span[1]
            )

    def values(self, step: Step, time: float) -> list[float | None]:
        return [value for group in self._groups for value in group.values(step, time)]

    def summary(self, last_step: Step) -> dict[str, Any]:
        time = last_step.state.time
        fields = list(self._case.tables.fields)
        return {
            "fields": self._statistics.summary(),
            "probes": {
                probe.name: dict(zip(fields, probe.values(last_step, time), strict=True))
                for probe in self._probes
            },
            "integrals": _named_values(self._integrals, last_step),
            "fluxes": _named_values(self._balance, last_step) if last_step.state.step else {},
        }


def make(case: BuiltCase) -> Measurements:
    """Return the measurements, which every case has."""
    return Measurements(case)


def _named_values(groups: Sequence[Quantities], step: Step) -> dict[str, float | None]:
    named: dict[str, float | None] = {}
    for group in groups:
        named.update(zip(group.columns, group.values(step, step.state.time), strict=True))
    return named
