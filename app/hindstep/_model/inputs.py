"""Noticing what a user's program changes between two steps."""

from typing import Any, TypeAlias

import numpy as np
from dolfinx import fem

from hindstep._errors import InputError
from hindstep._model.constants import Indicator, Number
from hindstep._model.model import Model
from hindstep._model.points import PointMass

Input: TypeAlias = fem.Constant | fem.Function | fem.DirichletBC


class Inputs:
    """One run's view of the user's constants, functions, boundary conditions and mesh.

    An input counts as constant in time until it is seen to change, so that the terms that use it are
    assembled once. Each run has a view of its own, as several runs may share a problem.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._changed: list[Input] = []
        self._watched = [(source, _values(source).copy()) for source in _inputs_of(model)]
        self._coordinates = model.mesh.geometry.x.copy()

    @property
    def changed(self) -> list[Any]:
        """The inputs that have been seen to change, which must be read again at every step."""
        return list(self._changed)

    def notice_changes(self) -> bool:
        """Return whether another input has changed since the last call, on any rank."""
        differs = [not np.array_equal(_values(source), values) for source, values in self._watched]
        mesh_differs = not np.array_equal(self._model.mesh.geometry.x, self._coordinates)
        *changes, mesh_moved = self._model.mesh.comm.allreduce(np.array([*differs, mesh_differs], int))
        if mesh_moved:
            raise InputError(
                "mesh: its coordinates were changed during the run, and the equation has no term for a "
                "moving mesh. To go on from here on the new mesh, make a new Integrator, with start=."
            )
        outcomes = list(zip(self._watched, changes, strict=True))
        self._changed += [source for (source, _), has_changed in outcomes if has_changed]
        self._watched = [entry for entry, has_changed in outcomes if not has_changed]
        return any(changes)


def _inputs_of(model: Model) -> list[Input]:
    """Return the model's data that the user can write to, less those that follow the time anyway."""
    not_inputs = {id(model.u), *map(id, model.moving)}
    return [
        source
        for source in (*model.data, *model.bcs)
        if isinstance(source, Input) and not isinstance(source, Number | Indicator | PointMass)
        if id(source) not in not_inputs
    ]


def _values(source: Input) -> np.ndarray:
    if isinstance(source, fem.DirichletBC):
        source = source._cpp_object.value
    return source.x.array if hasattr(source, "x") else np.asarray(source.value)
