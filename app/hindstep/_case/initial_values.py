"""The initial values of a case."""

import math
from collections.abc import Callable
from pathlib import Path

from dolfinx import fem

from hindstep._case.coefficients import Coefficients
from hindstep._case.rules import is_word
from hindstep._case.schema import CaseFile
from hindstep._errors import located
from hindstep._model.constants import Number
from hindstep._model.model import Model
from hindstep._model.symbolic import Expr, underlying_terminal


def starts_steady(case: CaseFile, name: str) -> bool:
    """Return whether a field's `initial` is the word "steady", and not a parameter of that name."""
    initial = case.fields[name].initial
    return is_word(initial, "steady") and str(initial).strip() not in case.parameters


def initial_value(
    case: CaseFile,
    name: str,
    u: fem.Function,
    exact: Expr | None,
    coefficients: Coefficients,
    resolve: Callable[[str], Path],
) -> Expr:
    """Return a field's initial value. Where it has none, that is its `exact` solution, or else zero."""
    table = case.fields[name]
    key = f"fields.{name}.initial"
    if table.initial_file is not None:
        from hindstep._case.start_file import initial_from_file

        with located(key):
            path = resolve(table.initial_file)
            return initial_from_file(path, table.initial, u, list(case.fields).index(name), name)
    if starts_steady(case, name):
        return Number(coefficients.mesh, 0)
    if exact is not None and (table.initial is None or is_word(table.initial, "exact")):
        return exact
    return coefficients.given_scalar(key, 0 if table.initial is None else table.initial)


def describe_start(model: Model, name: str) -> str:
    """Return what tells a start that was read from a file from another. This is collective."""
    field = model.field(name)
    assert model.initial is not None
    function, _ = underlying_terminal(model.initial[model.fields.index(field)])
    values = function.x.array[field.dofs]
    least = field.mesh.comm.allreduce(float(values.min(initial=math.inf)), min)
    spread = field.mesh.comm.allreduce(float((values - least) @ (values - least))) ** 0.5
    return f"a field from a file, from {least:.7g} up, with a spread of {spread:.5g}"
