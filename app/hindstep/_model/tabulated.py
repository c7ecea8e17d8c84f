"""Tables that compiled forms look up, such as k(T).

UFL has no such function, and nested conditions would take ever longer to compile. So a form is given the
address of the table as a constant, and calls the C function in tabulated.h with it.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ffcx.codegeneration import lnodes
from ffcx.codegeneration.C import file_template
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
from ufl.classes import Atan2, Sum
from ufl.corealg.dag_traverser import DAGTraverser

from hindstep._model.constants import Number
from hindstep._model.symbolic import Expr, nodes, underlying_terminal
from hindstep._series.polynomials import PiecewisePolynomial
from hindstep._series.series import Series

_C_SOURCE = Path(__file__).with_suffix(".h").read_text()
_C_DIGEST = hashlib.sha256(_C_SOURCE.encode()).hexdigest()[:16]
_HIGHEST_ORDER = 4  # this derivative of a cubic is zero, as all further ones are
_POINTER_SIZE = np.dtype(np.uintp).itemsize
# A compiled form may outlive its `Table`, so the arrays of each digest are kept until the process ends.
_ARRAYS: dict[str, tuple[np.ndarray, list[np.ndarray]]] = {}


class Table(Number):
    """This number is the address of a list of pointers: to a series, and to each of its derivatives.

    Attributes:
        name: The name of the series in its case.
        derivatives: The series and its derivatives, by their order.
        is_limited: Whether no result may depend on what the series is beyond its rows.
    """

    def __init__(self, mesh: Mesh, name: str, series: Series, *, is_limited: bool) -> None:
        self.name = name
        self.series = series
        self.is_limited = is_limited
        self.derivatives: list[PiecewisePolynomial] = [series]
        for _ in range(_HIGHEST_ORDER):
            self.derivatives.append(self.derivatives[-1].derivative())
        arrays = [
            np.concatenate([[len(each.knots), each.pieces.shape[1]], each.origins, each.pieces.ravel()])
            for each in self.derivatives
        ]
        pointers = np.array([array.ctypes.data for array in arrays], np.uintp)
        pointers, _ = _ARRAYS.setdefault(series.digest(), (pointers, arrays))
        super().__init__(mesh, pointers.ctypes.data)  # an address is under 2^53, so it is exact as a double

    def _ufl_signature_data_(self, renumbering: Any) -> str:
        """Tell the form cache a look-up from an `Atan2`, and from one that was compiled with other C code."""
        return f"Table{_C_DIGEST}({super()._ufl_signature_data_(renumbering)})"


class Tabulated(Atan2):
    """This is a series, or a derivative of one, at an argument that may vary in space.

    The first operand is the `Table`, plus the offset of the derivative's pointer. UFL's algorithms know a
    closed list of types, so this one passes for another function of two scalars.
    """

    __slots__ = ()

    @property
    def table(self) -> Table:
        return self._table_and_order()[0]

    @property
    def function(self) -> PiecewisePolynomial:
        table, order = self._table_and_order()
        return table.derivatives[order]

    @property
    def argument(self) -> Expr:
        return self.ufl_operands[1]

    def derivative(self) -> "Tabulated":
        """Return the derivative with respect to the argument.

        It is never a plain zero, or a table of steps in u would pass for linear.
        """
        table, order = self._table_and_order()
        return Tabulated(table + min(order + 1, _HIGHEST_ORDER) * _POINTER_SIZE, self.argument)

    def evaluate(self, *arguments: Any) -> float:
        return self.function(self.argument.evaluate(*arguments))

    def _ufl_expr_reconstruct_(self, *operands: Expr) -> "Tabulated":
        return Tabulated(*operands)

    def __str__(self) -> str:
        table, order = self._table_and_order()
        return table.name + "'" * order + f"({self.argument})"

    def _table_and_order(self) -> tuple[Table, int]:
        address, _ = underlying_terminal(self.ufl_operands[0])
        offset, address = address.ufl_operands if isinstance(address, Sum) else (0, address)
        return underlying_terminal(address)[0], int(offset) // _POINTER_SIZE


def table_calls(*subjects: Expr | ufl.Form) -> list[Tabulated]:
    """Return the distinct look-ups in some expressions or forms."""
    return list(dict.fromkeys(node for node in nodes(*subjects) if isinstance(node, Tabulated)))


@DAGTraverser.postorder
def _chain_rule(_ruleset: Any, call: Tabulated, _of_address: Expr, of_argument: Expr) -> Expr:
    return call.derivative() * of_argument


vars(GenericDerivativeRuleset)["process"].register(Tabulated, _chain_rule)
lnodes._ufl_call_lookup[Tabulated] = lambda _, *operands: lnodes.MathFunction("hindstep_tabulated", operands)
# A compiler flag would do too, but would put a path into the cache's key of every form.
file_template.implementation_pre += _C_SOURCE.replace("{", "{{").replace("}", "}}")
