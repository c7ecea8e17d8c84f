"""The check that the mesh resolves the sources, the boundary loads and the initial value."""

from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np
import ufl

from hindstep._analysis.cubature import Comparison, Rule, compare
from hindstep._analysis.density import Density, degree_in_position, load_of
from hindstep._analysis.evaluation import evaluate
from hindstep._analysis.pieces import Support
from hindstep._io.checkpoint import Saved
from hindstep._model.constants import Number
from hindstep._model.fields import Field
from hindstep._model.quadrature import ROUGH_DEGREE, integration_entities, points_and_weights
from hindstep._model.separation import Separator
from hindstep._model.symbolic import ONE, Expr, rewrite, terminals
from hindstep._observers.observer import Observer, RunInfo
from hindstep._stepping.switches import Setting

_LOAD_TOLERANCE = 0.01
_INITIAL_TOLERANCE = 0.1
_LEAST_SEEN = 0.25  # of the modulus: if the mesh misses both a source and a sink, their errors cancel
_FACTOR_TIMES = 64  # at which the time factors are weighed
_BACKGROUND_SAMPLES = 1000
_REFINE = "Refine the mesh there (mesh.cells, or a finer mesh.file)"


class _Term(NamedTuple):
    """This is a term a(t)·g(x) of a load, with a at each sample time. `time` is when it is largest."""

    factors: np.ndarray
    comparison: Comparison
    time: float


class UnresolvedSource(Observer):
    """This compares, at the start, the integrals of the data on the mesh with their true ones."""

    def start(self, run: RunInfo, saved: Saved | None) -> None:
        self._run = run
        self._model = run.model
        run.first_step.load()
        # The facets of an interval are points, on which any rule is exact.
        kinds = ("cell", "exterior_facet") if run.model.mesh.topology.dim > 1 else ("cell",)
        for integral in (*run.model.implicit.integrals(), *run.model.explicit.integrals()):
            if integral.integral_type() in kinds:
                for field in run.model.fields:
                    for load in self._with_switches_set(load_of(integral.integrand(), field)):
                        self._check_load(field, integral, load)
        if run.restart_time is None and run.model.initial is not None:
            for index, initial in enumerate(run.model.initial):
                self._check_initial_value(index, initial)

    @cached_property
    def _all_cells(self) -> Support:
        topology = self._model.mesh.topology
        owned_count = topology.index_map(topology.dim).size_local
        return Support(self._model.mesh, np.arange(owned_count, dtype=np.int32))

    def _cells_of(self, field: Field) -> Support:
        """Return the owned cells in which a field lives."""
        if field.cells is None:
            return self._all_cells
        return Support(self._model.mesh, np.intersect1d(self._all_cells.cells, field.cells).astype(np.int32))

    @cached_property
    def _key_times(self) -> list[float]:
        """The start, the middle, the end, and the times at which the data peak."""
        plan = self._run.plan
        peaks = self._run.time_data.peaks((plan.start, plan.end))
        return [plan.start, (plan.start + plan.end) / 2, plan.end, *(peak.time for peak in peaks)]

    def _with_switches_set(self, load: Expr) -> list[Expr]:
        """Return a load with all its switches on, and with all off. Each may change later in the run."""
        switches = [each for each in terminals(load) if isinstance(getattr(each, "function", None), Setting)]
        if not switches:
            return [load]
        states = [dict.fromkeys(switches, Number(self._model.mesh, state)) for state in (1, 0)]
        return [rewrite(load, each.get) for each in states]

    def _check_load(self, field: Field, integral: ufl.Integral, load: Expr) -> None:
        """Warn if the mesh gets a term of a field's load wrong, unless that is little of the whole load."""
        if degree_in_position(load) <= integral.metadata()["quadrature_degree"]:
            return
        if not Density(self._model, load, self._run.plan.start).is_evaluable():
            return
        terms = self._terms(load, integral)
        whole = _whole_load(terms)
        for factors, comparison, time in terms:
            error = _error(comparison)
            sizes = abs(factors)
            # A short pulse may matter by its height, and a weak steady source by its duration.
            share = max(sizes.max() / whole.max(), sizes.sum() / whole.sum()) if whole.any() else 0
            if error > _LOAD_TOLERANCE * comparison.modulus and error * share > _LOAD_TOLERANCE:
                self._warn_of_load(field, integral, comparison, factors[sizes.argmax()], time)
                return

    def _terms(self, load: Expr, integral: ufl.Integral) -> list[_Term]:
        """Compare each term of a load. What does not separate is a term for each key time."""
        model = self._model
        plan = self._run.plan
        support = self._support(integral)
        rule = points_and_weights(model.mesh, integral)
        separated = Separator(model.moving).expression(load)
        moves = separated.scaled or separated.rest is not None
        key_times = self._key_times if moves else [plan.start]
        times = np.append(key_times, np.linspace(plan.start, plan.end, _FACTOR_TIMES))
        products = (
            separated.scaled if separated.steady is None else [(ONE, separated.steady), *separated.scaled]
        )
        terms = []
        for factor, spatial in products:
            values = evaluate(factor, lambda node: times if node is model.time else None)
            factors = np.broadcast_to(np.where(np.isfinite(values), values, 0), times.shape)
            comparison = compare(Density(model, spatial, plan.start), support, rule)
            terms.append(_Term(factors, comparison, times[abs(factors).argmax()]))
        if separated.rest is not None:
            nearest_key_time = abs(times[:, None] - key_times).argmin(axis=1)
            for index, time in enumerate(key_times):
                comparison = compare(Density(model, separated.rest, time), support, rule)
                terms.append(_Term((nearest_key_time == index).astype(float), comparison, time))
        return terms

    def _support(self, integral: ufl.Integral) -> Support:
        if integral.integral_type() == "cell" and integral.subdomain_id() in ("everywhere", "otherwise"):
            return self._all_cells
        return Support(self._model.mesh, integration_entities(self._model.mesh, integral))

    def _warn_of_load(
        self, field: Field, integral: ufl.Integral, comparison: Comparison, factor: float, time: float
    ) -> None:
        what = "source or reaction" if integral.integral_type() == "cell" else "boundary load"
        self._run.warn(
            "unresolved",
            f"{what} of {field.name}",
            f"The mesh does not resolve the {what} of {field.name} near {self._place(comparison)}. "
            f"At t = {time:g}, {_both_integrals(comparison, factor)}. {_REFINE}, or put cell faces on the "
            "edges of the load. If it is about as wide as a cell, a higher solver.quadrature_degree may do, "
            "unless it is the reaction of a lumped field.",
        )

    def _check_initial_value(self, index: int, initial: Expr) -> None:
        """Warn if the first state has lost much of how an initial value deviates from its background."""
        model = self._model
        field = model.fields[index]
        if degree_in_position(initial) <= field.degree:
            return
        step = self._run.first_step
        background = self._background(field)
        deviation = Density(model, (initial - background) * model.weight, step.data_time)
        if not deviation.is_evaluable():
            return
        weight = Density(model, model.weight, step.data_time)
        rule = self._gauss_rule(field.degree + degree_in_position(model.weight) + 1)
        basis = field.element.tabulate(0, rule[0])[0, :, :, 0].T

        def state(positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
            nodal_values = model.u.x.array[field.cell_dofs[cells]] - background
            return nodal_values @ basis * weight.values(positions, cells)

        support = self._cells_of(field)
        comparison = compare(deviation, support, rule, state)
        if _error(comparison) > _INITIAL_TOLERANCE * comparison.modulus and self._is_due_to_mesh(
            index, deviation, support
        ):
            self._run.warn(
                "unresolved",
                f"initial value of {field.name}",
                f"The mesh does not resolve the initial value of {field.name} near "
                f"{self._place(comparison)}. Less its background of {background:.6g}, "
                f"{_both_integrals(comparison, 1)}. {_REFINE}, or make fields.{field.name}.initial smoother.",
            )

    def _is_due_to_mesh(self, index: int, deviation: Density, support: Support) -> bool:
        """Return whether the mesh has changed an initial value, and not Dirichlet data or a constraint."""
        given = self._run.given_extremes
        is_interpolated = given is not None and (given == self._run.first_step.extremes)[:, index].all()
        if is_interpolated:
            return True
        degree = max(self._model.quadrature_degree, ROUGH_DEGREE[self._model.mesh.topology.dim])
        comparison = compare(deviation, support, self._gauss_rule(degree))
        return _error(comparison) > _INITIAL_TOLERANCE * comparison.modulus

    def _gauss_rule(self, degree: float) -> Rule:
        return basix.make_quadrature(self._model.mesh.basix_cell(), int(degree))

    def _background(self, field: Field) -> float:
        """Return the median of a sample of a field's nodal values."""
        stride = 1 + self._model.unknowns // (len(self._model.fields) * _BACKGROUND_SAMPLES)
        samples = self._model.mesh.comm.allgather(self._model.u.x.array[field.dofs[::stride]])
        return float(np.median(np.concatenate(samples)))

    def _place(self, comparison: Comparison) -> str:
        coordinates = zip("xyz", comparison.place[: self._model.mesh.geometry.dim], strict=False)
        return ", ".join(f"{axis} = {value:.6g}" for axis, value in coordinates)


def _whole_load(terms: list[_Term]) -> np.ndarray:
    """Estimate the integral of a load's modulus at each time. Terms may cancel, as in h·u − h·ambient(t)."""
    net = sum(term.factors * term.comparison.true for term in terms)
    opposed = sum(abs(term.factors) * (term.comparison.modulus - abs(term.comparison.true)) for term in terms)
    return np.asarray(abs(net) + np.maximum(opposed, 0))


def _misses_modulus(comparison: Comparison) -> bool:
    return comparison.discrete_modulus + comparison.uncertainty < _LEAST_SEEN * comparison.modulus


def _error(comparison: Comparison) -> float:
    """Return how much of an integral the mesh certainly gets wrong."""
    lost = comparison.modulus - comparison.discrete_modulus if _misses_modulus(comparison) else 0
    return max(comparison.certain_error, lost)


def _both_integrals(comparison: Comparison, factor: float) -> str:
    """Return words for the true integral and the mesh's, or for those of the modulus if they say more."""
    if _misses_modulus(comparison) and abs(comparison.true) < _LEAST_SEEN * comparison.modulus:
        what = "the integral of its modulus"
        discrete, true = abs(factor) * comparison.discrete_modulus, abs(factor) * comparison.modulus
    else:
        what = "its integral"
        discrete, true = factor * comparison.discrete, factor * comparison.true
    return f"{what} is about {true:.3g}, but {discrete:.3g} on the mesh"
