"""How large an error adaptive steps may make in each field."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.scales import ratio
from hindstep._algebra.system import System
from hindstep._model.structure import fields_in, without_zero_terms
from hindstep._stepping.history import History
from hindstep._stepping.plan import Adaptive, atol_by_field

_ROUNDING = 4e-15  # of a field's natural size
_SHORTEST_FOR_ALGEBRAIC = 1e-4  # of the run
_UNDERFLOW = 1e-140  # the square of a smaller size has lost digits
_DECAY_FLOOR = 1e-6  # of its variation; a field that decays is followed in relative terms down to this
_FORECAST_SHARE = 0.02  # a forecast is rough, so only this much of it is counted on
_ALIKE = 0.2  # a much shorter step has gained nothing if this much of its relative error is left
_LOST_DIGITS = 100  # a field that grows again from this far under its floor has lost its accuracy


class _Forecast(NamedTuple):
    """A rough step has shown that the fields will have varied by `variations` at `time`."""

    time: float
    variations: np.ndarray


class Tolerance:
    """A field with an atol may err by atol + rtol·|u|. Any other may err by rtol times its own scale.

    That scale is the farthest that the field has been from its initial mean, so neither units nor an offset
    change it. It is less for a field that has decayed towards zero, which keeps its leading digits. It is
    more for a field that is only beginning to move and is forecast to move far, whose first digits do not
    matter. All sizes are root mean squares over the domain.
    """

    def __init__(self, settings: Adaptive) -> None:
        self._settings = settings
        self._means: np.ndarray | None = None
        self._forecasts: list[_Forecast] = []
        self._last_rejected: tuple[np.ndarray, np.ndarray] | None = None

    def use_system(self, system: System, history: History) -> None:
        """Take note of the system whose steps are judged, and on the first call of where the run starts."""
        self._system = system
        layout = system.layout
        # Volumes, and not capacities, so that a small or a vanishing capacity hides no error.
        self._weights = system.assembler.l2_matrix().getDiagonal().array_r.copy()
        self._is_algebraic = _algebraic_fields(system)
        self._volumes = layout.sum_over_ranks(np.array([self._weights[dofs].sum() for dofs in layout.fields]))
        self._atols = np.array(atol_by_field(self._settings, [field.name for field in system.model.fields]))
        self._is_automatic = np.isnan(self._atols) & ~self._is_algebraic
        if self._means is None:
            u = history.levels[0].array_r
            totals = np.array([self._weights[dofs] @ u[dofs] for dofs in layout.fields])
            self._means = ratio(layout.sum_over_ranks(totals), self._volumes)
            self._variations = self._sizes_and_deviations(u)[1]
            self._troughs = np.full(len(layout.fields), np.inf)
            self._decay_floors = np.full(len(layout.fields), _DECAY_FLOOR)

    def has_field_at_rest(self) -> bool:
        """Return whether some field without an atol has no scale yet, as it has not begun to move."""
        scales = self._system.scales
        is_at_rest = self._variations <= 100 * _ROUNDING * scales.magnitudes
        return bool((self._is_automatic & is_at_rest).any())

    def forecast(self, time: float, solutions: list[PETSc.Vec]) -> None:
        """Count on the fields to move about as far as in the least of some rough solutions, by a time."""
        deviations = np.min([self._sizes_and_deviations(u.array_r)[1] for u in solutions], axis=0)
        if np.isfinite(deviations).all():
            self._forecasts.append(_Forecast(time, _FORECAST_SHARE * deviations))

    def measure(self, history: History) -> None:
        """Measure the newest level, which the other methods then refer to."""
        self._time = history.time
        self._sizes, self._deviations = self._sizes_and_deviations(history.levels[0].array_r)

    def relative_error(self, errors: PETSc.Vec, share: float, order: int, step: float) -> float:
        """Return an error over what a step may make, in the worst field. It may use a share of the whole.

        The errors of a field without capacity do not add up, so it gets the whole. It may truly jump, so it
        asks for no very short step. A multiplier, such as a pressure, asks for nothing.
        """
        (self._errors,) = self._root_mean_squares(errors.array_r)
        allowed = np.maximum(np.where(self._is_algebraic, 1, share) * self._allowed(), self._rounding(order))
        is_short = step < _SHORTEST_FOR_ALGEBRAIC * self._system.setup.duration
        is_multiplier = self._system.scales.coupling.diagonal() == 0
        has_common_atol = isinstance(self._settings.atol, Real)  # that is in the units of the other fields
        allowed[self._is_algebraic & (is_short | is_multiplier | has_common_atol)] = np.inf
        return float((self._errors / (allowed + _UNDERFLOW)).max())

    def accept(self, history: History, *, is_last: bool) -> None:
        """Take the newest level as part of the run."""
        self._variations = np.maximum(self._variations, self._deviations)
        self._last_rejected = None
        self._forecasts = [
            forecast
            for forecast in self._forecasts
            if forecast.time > self._time and (forecast.variations > self._variations).any()
        ]
        self._watch_troughs(history)
        if is_last:
            self._warn_of_rounding(history.order)

    def reject(self) -> None:
        """Learn from a rejected level how far a field will move that has only just begun to.

        Such a field looks alike on every scale of time, so no step would be short enough beside itself. That
        shows when a shorter step moves it less, with much the same relative error. One rejected level alone
        proves nothing, as a step that is too long for a growth can give any value.
        """
        with np.errstate(invalid="ignore"):
            relative_errors = ratio(self._errors, self._deviations)
        if self._last_rejected is not None and np.isfinite(self._deviations).all():
            deviations_before, errors_before = self._last_rejected
            looks_alike = (self._deviations < deviations_before) & (relative_errors > _ALIKE * errors_before)
            variations = np.where(looks_alike, _FORECAST_SHARE * self._deviations, 0)
            if (variations > self._variations).any():
                self._forecasts.append(_Forecast(self._time, variations))
        self._last_rejected = self._deviations, relative_errors

    def record(self) -> dict[str, Any]:
        """Return what a restart needs to choose the same steps."""
        assert self._means is not None
        return {
            "means": self._means.tolist(),
            "variations": self._variations.tolist(),
            "troughs": np.where(np.isfinite(self._troughs), self._troughs, -1).tolist(),
            "decay_floors": self._decay_floors.tolist(),
            "forecasts": [[time, variations.tolist()] for time, variations in self._forecasts],
        }

    def restore(self, record: Mapping[str, Any]) -> None:
        """Go on from what `record` has returned."""
        self._means = np.array(record["means"])
        self._variations = np.array(record["variations"])
        self._troughs = np.array([np.inf if trough < 0 else trough for trough in record["troughs"]])
        self._decay_floors = np.array(record["decay_floors"])
        self._forecasts = [_Forecast(time, np.array(variations)) for time, variations in record["forecasts"]]

    def _allowed(self) -> np.ndarray:
        rtol = self._settings.rtol
        variations = np.maximum(self._variations, self._deviations)
        scales = np.minimum(variations, self._sizes + self._decay_floors * variations)
        for forecast in self._forecasts:
            scales = np.where(
                forecast.variations > variations, np.maximum(scales, forecast.variations), scales
            )
        return np.where(np.isnan(self._atols), rtol * scales, self._atols + rtol * self._sizes)

    def _rounding(self, order: int) -> np.ndarray:
        """Return the part of each field's error estimate that may be rounding, which differences magnify."""
        return 2.0**order * _ROUNDING * self._system.scales.natural_sizes(self._sizes)

    def _watch_troughs(self, history: History) -> None:
        """Notice a field that has decayed under its floor and then grows by itself, as prey may."""
        floors = self._decay_floors * self._variations
        is_under_floor = self._is_automatic & (self._sizes < floors)
        has_turned = self._sizes > 2 * self._troughs
        for field in np.flatnonzero(is_under_floor & has_turned).tolist():
            if self._grows_by_itself(history, field):
                self._decay_floors[field] = 0
                if _LOST_DIGITS * self._troughs[field] < floors[field]:
                    self._warn_of_trough(field)
        troughs = np.where(has_turned, self._sizes, np.minimum(self._troughs, self._sizes))
        self._troughs = np.where(is_under_floor, troughs, np.inf)

    def _grows_by_itself(self, history: History, field: int) -> bool:
        """Return whether a little more of a field would make it grow faster."""
        system = self._system
        dofs = system.layout.fields[field]
        time = history.data_time(history.index)
        u = history.levels[0]
        more = u.copy()
        more.array[dofs] *= 1.01
        no_rate = system.layout.vector()
        residuals = [system.layout.vector(), system.layout.vector()]
        for state, residual in zip((u, more), residuals, strict=True):
            system.residual(time, no_rate, state, residual)
        change = residuals[1] - residuals[0]
        return system.layout.comm.allreduce(float(change.array_r[dofs] @ u.array_r[dofs])) < 0

    def _warn_of_trough(self, field: int) -> None:
        name = self._system.model.fields[field].name
        self._system.setup.warnings.add(
            "tolerance",
            name,
            f"{name} fell to {self._troughs[field]:.1e} and grows again from t = {self._time:.6g}. That is "
            "far below its earlier size, by which its error was judged, and the growth magnifies that error. "
            f"Give time.adaptive.atol = {{ {name} = 0 }}.",
        )

    def _warn_of_rounding(self, order: int) -> None:
        """Warn of a field that really varies, but too little beside its size for its tolerance to be met."""
        rounding = self._rounding(order)
        wanted = np.where(self._is_automatic, self._settings.rtol * self._variations, self._allowed())
        for field in np.flatnonzero(
            (rounding > 10 * wanted) & (self._variations > 100 * rounding) & ~self._is_algebraic
        ).tolist():
            if self._is_automatic[field] or self._sizes[field] > 100 * rounding[field]:
                name = self._system.model.fields[field].name
                self._system.setup.warnings.add(
                    "tolerance",
                    name,
                    f"{name} varies by {self._variations[field]:.1e}, and rounding blurs it by about "
                    f"{rounding[field]:.0e} at t = {self._time:.6g}, so its tolerance was not met. Solve "
                    "for its difference from a constant, or give a larger time.adaptive.rtol.",
                )

    def _sizes_and_deviations(self, u: np.ndarray) -> np.ndarray:
        """Return two rows: the size of each field, and that of its distance from its initial mean."""
        assert self._means is not None
        deviations = u.copy()
        for dofs, mean in zip(self._system.layout.fields, self._means, strict=True):
            deviations[dofs] -= mean
        return self._root_mean_squares(u, deviations)

    def _root_mean_squares(self, *arrays: np.ndarray) -> np.ndarray:
        """Return a row for each array, with a column for each field."""
        layout = self._system.layout
        with np.errstate(over="ignore", invalid="ignore"):
            squares = [[self._weights[dofs] @ array[dofs] ** 2 for dofs in layout.fields] for array in arrays]
            totals = layout.sum_over_ranks(np.array(squares))
            return np.sqrt(totals / self._volumes)


def _algebraic_fields(system: System) -> np.ndarray:
    """Return which fields have no capacity. If none has one, all count as having one, to follow the data."""
    model = system.model
    differentiated = fields_in(without_zero_terms(model.mass, system.moving), model.trial)
    return np.array(
        [bool(differentiated) and index not in differentiated for index in range(len(model.fields))]
    )
