"""Refusing a `storage` with which the equation cannot be stepped."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import ufl
from ufl.classes import GE, GT, LE, LT

from hindstep._analysis.evaluation import NotEvaluable
from hindstep._analysis.panels import Integrand
from hindstep._analysis.point_values import at_points, integrand_at_points
from hindstep._case.equations import Equation
from hindstep._errors import InputError, collectively, located
from hindstep._model.constants import Number
from hindstep._model.fields import Field
from hindstep._model.model import Model
from hindstep._model.quadrature import cell_measure
from hindstep._model.structure import fields_in
from hindstep._model.symbolic import (
    Expr,
    mentions,
    nodes,
    partial_derivative,
    rewrite,
    scalar_form,
    underlying_terminal,
)
from hindstep._model.tabulated import table_calls

_MAGNITUDES = np.logspace(-30, 30, 601)
_SCAN = np.concatenate([-_MAGNITUDES[::-1], [0], _MAGNITUDES])  # the values between which a switch is sought
_BISECTIONS = 60
_NEIGHBOURHOOD = 1e-10  # of a switch, relative to its value, over which a steep ramp shows its slope
_LEAST_JUMP = 1e-3  # of the amount; the pieces of a fitted curve may miss each other by less
_MOST_MATERIALS = 64  # sets of parameters that are tried on each rank


def check_storage(model: Model, equations: Mapping[str, Equation], scheme: str) -> None:
    """Raise an `InputError` for a storage that jumps or falls as its field rises, or that imex is given."""
    stepped_as_amounts = fields_in(model.storage, model.test)
    for index, field in enumerate(model.fields):
        if (storage := equations[field.name].storage) is None:
            continue
        with located(f"fields.{field.name}.storage"):
            if scheme == "imex" and index in stepped_as_amounts:
                raise InputError(
                    'time.scheme = "imex" needs one that is linear in the fields, and free of t. '
                    'Use "implicit".'
                )
            _refuse_table_of_steps(model, scalar_form(storage))
            (integral,) = (1 * cell_measure(model.mesh, model.quadrature_degree)).integrals()
            _refuse_jump(model, field, scalar_form(storage), integral)
            _refuse_fall(model, field, scalar_form(storage), integral)


def _refuse_table_of_steps(model: Model, storage: Expr) -> None:
    for call in table_calls(storage):
        if not call.table.series.is_continuous and mentions(call, [model.u]):
            raise InputError(
                f"it jumps at the rows of series.{call.table.name}, where the equation has no solution. "
                'Use interpolation = "linear", with two close rows for each jump.'
            )


def _refuse_fall(model: Model, field: Field, storage: Expr, integral: ufl.Integral) -> None:
    """Refuse a negative capacity. As for that key, what depends on a field is not checked."""
    slope = partial_derivative(storage, field.value)
    if mentions(slope, [model.u]):
        return
    slopes = at_points(model.mesh, [slope], integral)
    if model.mesh.comm.allreduce(int((slopes < 0).sum())):
        raise InputError(f"it falls as {field.name} rises, which is a negative capacity. Change its sign.")


def _refuse_jump(model: Model, field: Field, storage: Expr, integral: ufl.Integral) -> None:
    """Refuse an amount that jumps in its own field, as no value of that stores what lies in the gap."""
    variable = Number(model.mesh, 0)

    def in_one_variable(node: Expr) -> Expr | None:
        if underlying_terminal(node)[0] is not model.u:
            return None
        return variable if node == field.value else Number(model.mesh, 1)

    amount = rewrite(storage, in_one_variable)
    comparisons = [node for node in nodes(amount) if isinstance(node, LT | LE | GT | GE)]
    switches = [node for node in comparisons if mentions(node, [variable])]
    if not switches:
        return
    function = integrand_at_points(model.mesh, amount, variable, integral)
    with collectively(model.mesh.comm), suppress(NotEvaluable):
        for material in _materials(function):
            for switch in switches:
                for place in _jumps(material, switch):
                    raise InputError(
                        f"it jumps at {field.name} = {place:.6g}, where the equation has no solution. Spread "
                        f"the jump over a range w, as in L*min(max(({field.name} - {place:.6g})/w, 0), 1)."
                    )


def _materials(function: Integrand) -> list[Integrand]:
    """Return the function at some points at which its parameters differ."""
    if not function.parameters:
        return [function]
    _, points = np.unique(np.column_stack(list(function.parameters.values())), axis=0, return_index=True)
    return [function.select([point]) for point in points[:: 1 + len(points) // _MOST_MATERIALS]]


@np.errstate(all="ignore")
def _jumps(amount: Integrand, switch: Expr) -> np.ndarray:
    """Return the values at which a condition changes, and the amount jumps up."""

    def holds(values: np.ndarray) -> np.ndarray:
        return amount.values(values[None], switch)[0]

    changes = np.flatnonzero(np.diff(holds(_SCAN)))
    low, high = _SCAN[changes], _SCAN[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = holds(middle) == holds(low)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    reach = np.maximum(_NEIGHBOURHOOD * abs(low), _MAGNITUDES[0])
    before, left, right, after = amount.values(np.array([low - reach, low, high, high + reach]))
    is_jump = right - left > np.maximum(abs(after - before) / 2, _LEAST_JUMP * abs(right))
    return np.where(abs(low) < _MAGNITUDES[0], 0, low)[is_jump]
