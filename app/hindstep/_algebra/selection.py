"""Which system a model needs."""

import ufl

from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.newton_system import NewtonSystem
from hindstep._algebra.system import Context, System
from hindstep._errors import InputError
from hindstep._model.model import Model


def system_for(model: Model, context: Context, scheme: str) -> System:
    whole = model.implicit + model.explicit
    if scheme == "imex":
        if not model.is_linear(model.implicit):
            raise InputError(
                "scheme: imex extrapolates the reaction only, and other terms are not linear. Use implicit."
            )
        return LinearSystem(model, context, model.implicit, model.explicit)
    if model.is_linear(whole):
        system = LinearSystem(model, context, whole, ufl.Form([]))
        if scheme != "doc" or system.mass.steady:
            return system
    if scheme == "doc":
        raise InputError("scheme: the DOC form needs a linear problem with a steady capacity. Use implicit.")
    return NewtonSystem(model, context)
