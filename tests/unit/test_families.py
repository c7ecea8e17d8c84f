"""Which expressions share their compiled code, and that they still separate."""

import numpy as np
import pytest
from dolfinx.mesh import create_unit_interval
from mpi4py import MPI

from hindstep._case.piecewise import on_cells
from hindstep._expressions.scope import Scope
from hindstep._mesh.domain import Region
from hindstep._model.constants import Number
from hindstep._model.separation import Separator
from hindstep._model.symbolic import nodes, scalar_form, terminals


def piecewise(formulas):
    mesh = create_unit_interval(MPI.COMM_SELF, len(formulas))
    time = Number(mesh, 0)
    scope = Scope(mesh, {"t": time}, {}, {})
    regions = [Region(str(cell), 1, np.array([cell])) for cell in range(len(formulas))]
    expression = on_cells(mesh, regions, [scope(formula) for formula in formulas], None, time)
    return expression, Separator([time]).expression(scalar_form(expression))


@pytest.mark.parametrize("formula", ["{} * exp(x) + t", "sin(t + {})", "exp(-{} * t)"])
def test_the_expression_does_not_grow_with_the_regions(formula):
    expression, _ = piecewise([formula.format(i + 2) for i in range(400)])
    # UFL orders operands by the digits of their counts, so one formula may come in two or three families.
    assert len(nodes(expression)) < 50


@pytest.mark.parametrize(
    ("formula", "factors"),
    [("{i} * sin(2*t) * x", 1), ("{i} * sin({pair}*t) * x", 2), ("{i} * (t < {pair})", 2)],
)
def test_a_few_time_factors_still_separate(formula, factors):
    _, split = piecewise([formula.format(i=i + 1, pair=i % 2 + 2) for i in range(100)])
    assert (len(split.scaled), split.rest) == (factors, None)


@pytest.mark.parametrize("formula", ["t > {}", "exp(-(t - {})^2)", "max(t, {})"])
def test_the_times_of_events_stay_numbers(formula):
    expression, _ = piecewise([formula.format(i + 2) for i in range(40)])
    numbers = {abs(float(leaf.value)) for leaf in terminals(expression) if isinstance(leaf, Number)}
    assert numbers >= set(range(2, 42))


def test_a_thousand_different_formulas_nest_shallowly():
    functions = ["sin", "cos", "exp", "tanh"]
    formulas = ["".join(f"{functions[i // 4**k % 4]}(" for k in range(5)) + "x)))))" for i in range(1000)]
    _, split = piecewise(formulas)
    assert split.steady is not None
