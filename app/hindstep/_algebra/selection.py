"""Choosing the system that a model needs."""

import ufl

from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.newton_system import NewtonSystem
from hindstep._algebra.system import System, SystemSetup
from hindstep._errors import InputError
from hindstep._model.model import Model


def system_for(model: Model, setup: SystemSetup, *, imex: bool) -> System:
    """Return a linear system where one serves, and Newton's otherwise.

    With `imex`, the model's explicit form is left out of the solve, and the rest must be linear.
    """
    if imex:
        if not model.is_linear(model.implicit):
            raise InputError(
                "scheme: imex extrapolates the reaction only, and other terms are not linear. Use implicit."
            )
        return LinearSystem(model, setup, model.implicit, model.explicit)
    residual = model.implicit + model.explicit
    if model.is_linear(residual):
        return LinearSystem(model, setup, residual, ufl.Form([]))
    return NewtonSystem(model, setup)
