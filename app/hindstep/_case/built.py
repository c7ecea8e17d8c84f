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
from hindstep._case.reading import read_case
from hindstep._case.regions import Regions
from hindstep._case.rules import time_settings
from hindstep._case.schema import CaseFile
from hindstep._errors import InputError, located, on_root
from hindstep._expressions.scope import Scope
from hindstep._integrator.integrator import Integrator
from hindstep._io.checkpoint import Saved
from hindstep._mesh.domain import Domain
from hindstep._mesh.shapes import build_shape
from hindstep._model.constants import Number, Signal
from hindstep._model.fields import components
from hindstep._model.symbolic import Expr, is_uniform, scalar_form, value_of
from hindstep._series.series import Series, read_series

MOST_UNKNOWNS = 2**31 - 1  # PETSc's usual builds count in 32 bits


def build_case(path: Path, overrides: Mapping[str, Any], comm: MPI.Comm) -> "BuiltCase":
    return BuiltCase(path, on_root(comm, lambda: read_case(path, overrides)), comm)


class BuiltCase:
    """The problem of a case, with the parts that it was made from."""

    def __init__(self, path: Path, tables: CaseFile, comm: MPI.Comm) -> None:
        self.path, self.tables, self.comm = path, tables, comm
        with located(path):
            self.domain = self._make_domain()
            mesh = self.domain.mesh
            self._time, u = Number(mesh, tables.time.start), fem.Function(self._make_space())
            self.quadrature_degree = self._quadrature_degree()
            self.regions = Regions(self.domain, tables.mesh, self.quadrature_degree)
            self.series = {name: self._read_series(name) for name in tables.series}
            functions = {name: partial(self._signal, name) for name in self.series}
            variables = {"t": self._time} | dict(zip(tables.fields, components(u), strict=True))
            scope = Scope(mesh, variables, tables.parameters, functions)
            for name in tables.parameters:
                with located(f"parameters.{name}"):
                    scope(name)
            self.coefficients = Coefficients(scope, self.regions, u)
            self.equations = Equations(tables, u, self._time, self.regions, self.coefficients)
            self.problem = self.equations.problem()
            self.model = self.problem._model
            keys = [f"fields.{name}.{key}" for name in tables.fields for key in ("capacity", "diffusion")]
            self.coefficients.check_signs(
                self.model, keys, np.linspace(tables.time.start, tables.time.end, 9)
            )
        self._note_series()
        for series in self.series.values():  # the checks have looked ahead, but no result depends on that
            series.reach = series.span[0]

    def integrator(
        self, restore: Callable[[Integrator], dict[str, Saved]] | None = None, /, **changes: Any
    ) -> Integrator:
        """At the initial state, or at the one that `restore` reads for it."""
        solver = self.tables.solver
        settings: dict[str, Any] = time_settings(self.tables.time) | {
            "solver": solver.method,
            "petsc_options": solver.petsc_options,
        }
        with located(self.path):
            integrator = Integrator(self.problem, **settings | changes)
            try:
                integrator._prepare(restore(integrator) if restore else {})
            except NotFinite:
                refuse_not_finite_start(self.coefficients, integrator._stepper, fields=True)
                raise
        return integrator

    def resolve(self, file: str) -> Path:
        return self.path.parent / os.path.expanduser(file)  # noqa: PTH111 (Path's raises for an unknown user)

    def inputs(self) -> dict[str, Path]:
        files = {f"series.{name}.file": table.file for name, table in self.tables.series.items()}
        mesh = {"mesh.file": self.tables.mesh.file, "mesh.facets": self.tables.mesh.facets}
        return {key: self.resolve(file) for key, file in (files | mesh).items() if file is not None}

    def _make_domain(self) -> Domain:
        table = self.tables.mesh
        if table.file is None:
            sizes = table.model_dump(exclude_none=True, exclude={"coordinates", "periodic"})
            domain = build_shape(self.comm, **sizes)
        else:
            from hindstep._mesh.files import read_domain

            facets = None if table.facets is None else self.resolve(table.facets)
            with located("mesh.file"):
                domain = read_domain(self.comm, self.resolve(table.file), facets=facets, refine=table.refine)
            domain.mesh.geometry.x[:] *= table.scale or 1
        if table.coordinates == "axisymmetric":
            radii = domain.mesh.geometry.x[:, 0]
            negative = radii.min(initial=0) < -1e-12 * self.comm.allreduce(radii.max(initial=0), max)
            if domain.mesh.geometry.dim > 2 or self.comm.allreduce(bool(negative), MPI.LOR):
                raise InputError(
                    "mesh.coordinates: an axisymmetric mesh is 1D or planar, with the radius x ≥ 0."
                )
        return domain

    def _make_space(self) -> fem.FunctionSpace:
        mesh, fields = self.domain.mesh, self.tables.fields
        elements = [basix.ufl.element("Lagrange", mesh.basix_cell(), each.degree) for each in fields.values()]
        entries = mesh.topology.index_map(mesh.topology.dim).size_global * sum(e.dim for e in elements) ** 2
        if entries > MOST_UNKNOWNS * self.comm.size:
            raise InputError(
                f"fields: the matrix would have about {entries:.1e} entries, over the limit of 2e9 a rank. "
                "Lower a degree, coarsen the mesh, or use more ranks."
            )
        return fem.functionspace(
            mesh, elements[0] if len(elements) == 1 else basix.ufl.mixed_element(elements)
        )

    def _quadrature_degree(self) -> int:
        """Enough for the mass matrix with a linear coefficient, which keeps the order in space."""
        tables, mesh = self.tables, self.domain.mesh
        curved = 2 * (mesh.geometry.cmaps[0].degree - 1)
        least = 2 * max(field.degree for field in tables.fields.values())
        if tables.solver.quadrature_degree is not None and tables.solver.quadrature_degree < least:
            raise InputError(f"solver.quadrature_degree: give at least {least}, twice the highest degree.")
        return tables.solver.quadrature_degree or least + 1 + curved

    def _read_series(self, name: str) -> Series:
        table = self.tables.series[name]
        options = table.model_dump(exclude={"file"})
        with located(f"series.{name}"):
            return on_root(self.comm, lambda: read_series(self.resolve(table.file), **options))

    def _note_series(self) -> None:
        time = self.tables.time
        for name, table in self.tables.series.items():
            if table.interpolation == "previous" and not time.jumps:
                risk = "jumps at its rows, which a step may miss. List those times under time.jumps"
            elif time.adaptive and time.adaptive.max_step is None and not time.jumps:
                risk = "may have short events that adaptive steps pass over. Set time.adaptive.max_step"
            else:
                continue
            self.domain.notes.append(f"The series {name} {risk}.")

    def _signal(self, name: str, argument: Expr) -> Signal:
        series, argument, time = self.series[name], scalar_form(argument), self.tables.time
        if not is_uniform(argument):
            raise InputError(f"the series {name} is a function of time alone. Write {name}(t).")
        for self._time.value in (time.start, *np.linspace(time.end, time.start, 101)):
            if np.isnan(series(at := value_of(argument))):
                raise InputError(
                    f"the series {name} covers {series.span[0]:.9g} to {series.span[1]:.9g}, "
                    f"but the run needs it at {at:.9g}. Add rows to its file, or shorten the run."
                )
        return Signal(self.domain.mesh, lambda: series(value_of(argument)))
