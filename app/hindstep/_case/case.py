"""A case file, built into a problem."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from hindstep._algebra.initial import NotFinite
from hindstep._case.coefficients import Coefficients
from hindstep._case.diagnosis import refuse_not_finite_start
from hindstep._case.equations import Equations
from hindstep._case.expressions import Scope
from hindstep._case.reading import read_case
from hindstep._case.regions import Regions
from hindstep._case.rules import time_settings
from hindstep._case.schema import CaseFile
from hindstep._case.series import Series, read_series
from hindstep._errors import InputError, located, on_root
from hindstep._integrator import Integrator
from hindstep._mesh.domain import Domain
from hindstep._mesh.shapes import build_shape
from hindstep._model.constants import Number, Signal
from hindstep._model.fields import components
from hindstep._model.symbolic import Expr, is_uniform, scalar_form, value_of
from hindstep._observers.observer import Saved

MOST_UNKNOWNS = 2**31 - 1  # PETSc's usual builds count in 32 bits


def load_case(
    path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> "Case":
    """Read a case file. `overrides` replace keys as --set does, as in {"time.order": 5}; None removes one."""
    return Case(Path(path), on_root(comm, lambda: read_case(Path(path), overrides or {})), comm)


class Case:
    """What `load_case` returns. `problem` is its `Problem`."""

    def __init__(self, path: Path, tables: CaseFile, comm: MPI.Comm) -> None:
        self._path, self._tables, self._comm = path, tables, comm
        with located(path):
            self._domain = self._make_domain()
            mesh = self._domain.mesh
            self._time, u = Number(mesh, tables.time.start), fem.Function(self._make_space())
            self._regions = Regions(self._domain, self._quadrature_degree())
            self._series = {name: self._read_series(name) for name in tables.series}
            functions = {name: partial(self._signal, name) for name in self._series}
            variables = {"t": self._time} | dict(zip(tables.fields, components(u), strict=True))
            scope = Scope(mesh, variables, tables.parameters, functions)
            for name in tables.parameters:
                with located(f"parameters.{name}"):
                    scope(name)
            self._coefficients = Coefficients(scope, self._regions, u)
            self._equations = Equations(tables, u, self._time, self._regions, self._coefficients)
            self.problem = self._equations.problem()
            keys = [f"fields.{name}.{key}" for name in tables.fields for key in ("capacity", "diffusion")]
            self._coefficients.check_signs(
                self.problem._model, keys, np.linspace(tables.time.start, tables.time.end, 9)
            )

    def integrator(self, **changes: Any) -> Integrator:
        """With the case's time and solver settings, and no outputs. `changes` are as for `Integrator`."""
        return self._integrator({}, changes)

    def _integrator(
        self, saved: Callable[[Integrator], dict[str, Saved]] | dict[str, Saved], changes: dict[str, Any]
    ) -> Integrator:
        solver = self._tables.solver
        settings: dict[str, Any] = time_settings(self._tables.time) | {
            "solver": solver.method,
            "petsc_options": solver.petsc_options,
        }
        with located(self._path):
            integrator = Integrator(self.problem, **settings | changes)
            try:
                integrator._prepare(saved(integrator) if callable(saved) else saved)
            except NotFinite:
                refuse_not_finite_start(self._coefficients, integrator._stepper, fields=True)
                raise
        return integrator

    def _resolve(self, file: str) -> Path:
        return self._path.parent / os.path.expanduser(file)  # noqa: PTH111 (Path's raises for an unknown user)

    def _inputs(self) -> dict[str, Path]:
        files = {f"series.{name}.file": table.file for name, table in self._tables.series.items()}
        mesh = {"mesh.file": self._tables.mesh.file, "mesh.facets": self._tables.mesh.facets}
        return {key: self._resolve(file) for key, file in (files | mesh).items() if file is not None}

    def _make_domain(self) -> Domain:
        table = self._tables.mesh
        if table.file is None:
            sizes = table.model_dump(exclude_none=True, exclude={"coordinates", "periodic"})
            domain = build_shape(self._comm, **sizes)
        else:
            from hindstep._mesh.files import read_domain

            facets = None if table.facets is None else self._resolve(table.facets)
            with located("mesh.file"):
                domain = read_domain(
                    self._comm, self._resolve(table.file), facets=facets, refine=table.refine
                )
        if table.coordinates == "axisymmetric":
            radii = domain.mesh.geometry.x[:, 0]
            negative = radii.min(initial=0) < -1e-12 * self._comm.allreduce(radii.max(initial=0), max)
            if domain.mesh.geometry.dim > 2 or self._comm.allreduce(bool(negative), MPI.LOR):
                raise InputError(
                    "mesh.coordinates: an axisymmetric mesh is 1D or planar, with the radius x ≥ 0."
                )
        return domain

    def _make_space(self) -> fem.FunctionSpace:
        mesh, fields = self._domain.mesh, self._tables.fields
        elements = [basix.ufl.element("Lagrange", mesh.basix_cell(), each.degree) for each in fields.values()]
        entries = mesh.topology.index_map(mesh.topology.dim).size_global * sum(e.dim for e in elements) ** 2
        if entries > MOST_UNKNOWNS * self._comm.size:
            raise InputError(
                f"fields: the matrix would have about {entries:.1e} entries, over the limit of 2e9 a rank. "
                "Lower a degree, coarsen the mesh, or use more ranks."
            )
        return fem.functionspace(
            mesh, elements[0] if len(elements) == 1 else basix.ufl.mixed_element(elements)
        )

    def _quadrature_degree(self) -> int:
        """Enough for the mass matrix with a linear coefficient, which keeps the order in space."""
        tables, mesh = self._tables, self._domain.mesh
        curved = 2 * (mesh.geometry.cmaps[0].degree - 1)
        least = 2 * max(field.degree for field in tables.fields.values())
        if tables.solver.quadrature_degree is not None and tables.solver.quadrature_degree < least:
            raise InputError(f"solver.quadrature_degree: give at least {least}, twice the highest degree.")
        return tables.solver.quadrature_degree or least + 1 + curved

    def _read_series(self, name: str) -> Series:
        table = self._tables.series[name]
        options = table.model_dump(exclude={"file"})
        with located(f"series.{name}"):
            return on_root(self._comm, lambda: read_series(self._resolve(table.file), **options))

    def _signal(self, name: str, argument: Expr) -> Signal:
        series, argument, time = self._series[name], scalar_form(argument), self._tables.time
        if not is_uniform(argument):
            raise InputError(f"the series {name} is a function of time alone. Write {name}(t).")
        for self._time.value in (time.start, *np.linspace(time.end, time.start, 101)):
            if np.isnan(series(at := value_of(argument))):
                raise InputError(
                    f"the series {name} covers {series.span[0]:.9g} to {series.span[1]:.9g}, "
                    f"but the run needs it at {at:.9g}. Add rows to its file, or shorten the run."
                )
        return Signal(self._domain.mesh, lambda: series(value_of(argument)))
