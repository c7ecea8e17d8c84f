"""Compiled code that this process has loaded, which serves again for other constants and functions.

dolfinx would look for it on the disk each time, which costs a small case a tenth of its run.
"""

from copy import copy
from typing import Any

import _cffi_backend
import ufl
from dolfinx import cpp, fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants

_FFI = _cffi_backend.FFI()


class FormKernel:
    """This is the code of a compiled form, without its mesh and its data."""

    def __init__(self, compiled: fem.Form) -> None:
        self._ufcx = compiled.ufcx_form
        self._module = compiled.module

    def bind(self, form: ufl.Form) -> fem.Form:
        """Return the compiled form of any form with the same signature, as `fem.form` does."""
        ufcx = self._ufcx
        ((domain, markers),) = form.subdomain_data().items()
        offsets = ufcx.form_integral_offsets
        subdomains = {}
        for name, (tags, *_) in markers.items():
            kind = fem.IntegralType[name]
            numbers = [ufcx.form_integral_ids[i] for i in range(offsets[kind.value], offsets[kind.value + 1])]
            subdomains[kind] = fem.forms.get_integration_domains(kind, tags, numbers)
        bound = cpp.fem.Form_float64(
            [_address(ufcx)],
            [argument.ufl_function_space()._cpp_object for argument in form.arguments()],
            _used_coefficients(ufcx, form.coefficients()),
            [constant._cpp_object for constant in form.constants()],
            subdomains,
            [],
            domain.ufl_cargo(),
        )
        return fem.Form(bound, ufcx, module=self._module)


class ExpressionKernel:
    """This is the code of a compiled expression without arguments, and without its data."""

    def __init__(self, compiled: fem.Expression) -> None:
        self._unbound = copy(compiled)
        self._unbound._ufl_expression = self._unbound._cpp_object = None

    def bind(self, expression: ufl.core.expr.Expr) -> fem.Expression:
        """Return the compiled expression of any with the same signature, as `fem.Expression` does."""
        compiled = copy(self._unbound)
        ufcx = compiled.ufcx_expression
        compiled._ufl_expression = expression
        compiled._cpp_object = cpp.fem.create_expression_float64(
            _address(ufcx),
            _used_coefficients(ufcx, extract_coefficients(expression)),
            [constant._cpp_object for constant in extract_constants(expression)],
            [],
            None,
        )
        return compiled


def _address(ufcx: Any) -> Any:
    return _FFI.cast("uintptr_t", _FFI.addressof(ufcx))


def _used_coefficients(ufcx: Any, coefficients: Any) -> list[Any]:
    positions = ufcx.original_coefficient_positions
    return [coefficients[positions[i]]._cpp_object for i in range(ufcx.num_coefficients)]
