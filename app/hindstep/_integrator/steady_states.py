"""The steady states of a run: as its result, or as the state from which it starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from hindstep._algebra.initial import initial_value
from hindstep._algebra.newton_system import NewtonSystem
from hindstep._algebra.selection import system_for
from hindstep._algebra.system import System, SystemSetup
from hindstep._errors import SolveError
from hindstep._model.model import Model
from hindstep._stepping.steady import SteadySearch
from hindstep._warnings import Warnings


def first_guess(system: System, time: float, nodal: PETSc.Vec) -> PETSc.Vec:
    """Return the initial value as a guess. It is not projected onto the boundary values, as that ripples."""
    nodal.array[system.boundary.dofs] = system.boundary_values(time)
    return initial_value(system, time, nodal)


def solve_steady(
    model: Model,
    new_setup: Callable[[], SystemSetup],
    time: float,
    u: PETSc.Vec,
    held: np.ndarray | None = None,
) -> System:
    """Replace the guess in `u` by the steady state, but for the `held` dofs. Return the system used."""

    def new_system(model: Model, duration: float) -> System:
        # What is doubtful on the way says nothing of the result.
        setup = replace(new_setup(), has_error_control=True, duration=duration, warnings=Warnings())
        return system_for(model, setup, imex=False) if held is None else NewtonSystem(model, setup, held)

    search = SteadySearch(model, new_system, time, new_setup().warnings)
    search.solve(u.copy()).copy(u)
    return search.system


def start_from_steady(
    system: System, new_setup: Callable[[], SystemSetup], time: float, u: PETSc.Vec
) -> None:
    """Give the fields that start from the steady state of the data at a time their values in `u`."""
    model = system.model
    others = [field.dofs for index, field in enumerate(model.fields) if index not in model.starts_steady]
    for index in model.starts_steady:
        u.array[model.fields[index].dofs] = 0
    steady = u.copy()
    steady.array[system.boundary.dofs] = system.boundary_values(time)
    try:
        solve_steady(model, new_setup, time, steady, np.concatenate(others) if others else None)
    except SolveError as error:
        name = model.fields[model.starts_steady[0]].name
        raise SolveError(f'fields.{name}.initial = "steady": at t = {time:.9g}, {error}') from None
    for index in model.starts_steady:
        u.array[model.fields[index].dofs] = steady.array_r[model.fields[index].dofs]
