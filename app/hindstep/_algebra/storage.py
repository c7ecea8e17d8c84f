"""The stored amounts H(u), for equations that have d/dt H(u) in place of c·u_t."""

from collections.abc import Sequence
from typing import Any, Protocol

import ufl
from petsc4py import PETSc

from hindstep._algebra.assembly import Assembler


class Storage(Protocol):
    """This gives the amounts that some fields store. BDF is applied to those, which conserves them exactly.

    The derivative of the amounts with respect to u is those fields' rows of the model's mass form.

    Attributes:
        fields: The indices of the fields whose equations have a stored amount.
        other_mass: The model's mass form without those fields' rows. It may be empty.
    """

    fields: Sequence[int]
    other_mass: ufl.Form

    def write_amounts(self, time: float, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put ∫H(u)·v for each test function into `out`, which is zero in the rows of the other fields.

        H may hold a constant of integration, which is the same in all calls. The model's state may change.
        """


def storage_for(assembler: Assembler, moving: Sequence[Any]) -> Storage | None:
    """Return the stored amounts of the assembler's model, or None if no field has one."""
    return None
