"""Vectors and matrices that depend on time, with each part assembled only as often as it changes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from hindstep._algebra.layout import Layout
from hindstep._model.compiler import compile_form
from hindstep._model.constants import Number
from hindstep._model.model import Model
from hindstep._model.quadrature import cell_measure
from hindstep._model.separation import Separator
from hindstep._model.symbolic import ONE, Expr, value_of

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
_MOST_MOVING_MATRICES = 4  # past this, assembling their sum costs less memory and little more time


class Assembler:
    """All of its matrices share one sparsity pattern, so that their sums are vector updates."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout = model, layout
        dofmap = model.space.dofmap
        self._ghosted = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._pattern: PETSc.Mat | None = None

    def vector(self, form: ufl.Form) -> PETSc.Vec:
        vector = self.layout.vector()
        self.fill_vector(compile_form(form), vector)
        return vector

    def fill_vector(self, form: fem.Form, out: PETSc.Vec) -> None:
        self._ghosted.array[:] = 0
        fem.assemble_vector(self._ghosted.array, form)
        self._ghosted.scatter_reverse(la.InsertMode.add)
        out.array[:] = self._ghosted.array[: self.layout.size]

    def matrix(self, form: ufl.Form) -> tuple[PETSc.Mat, fem.Form]:
        if self._pattern is None:
            compiled = compile_form(self._padded(form))
            matrix = self._pattern = petsc.create_matrix(compiled)
        else:
            compiled, matrix = compile_form(form), self._pattern.duplicate()
        self.fill_matrix(compiled, matrix)
        return matrix, compiled

    @staticmethod
    def fill_matrix(form: fem.Form, out: PETSc.Mat) -> None:
        out.zeroEntries()
        petsc.assemble_matrix(out, form)
        out.assemble()

    def _padded(self, form: ufl.Form) -> ufl.Form:
        """The form plus zeros, so that it touches every entry that any form of the model does."""
        model, zero = self.model, Number(self.model.mesh, 0)
        if not any(each.subdomain_id() == "everywhere" for each in form.integrals_by_type("cell")):
            form += zero * ufl.inner(model.trial, model.test) * cell_measure(model.mesh, 1)
        if any(f.integrals_by_type("interior_facet") for f in (model.mass, model.implicit, model.explicit)):
            form += zero * ufl.inner(ufl.jump(model.trial), ufl.jump(model.test)) * ufl.dS
        return form


class TimeVector:
    """Σ factor(t)·vector + rest, where the rest may depend on anything in `moving`."""

    def __init__(self, assembler: Assembler, form: ufl.Form, moving: Iterable[Expr]) -> None:
        self._assembler = assembler
        split = Separator(moving).form(form)
        parts = [(ONE, split.steady), *split.scaled]
        assembled = [(factor, assembler.vector(part)) for factor, part in parts if part is not None]
        self._factors = [factor for factor, vector in assembled if vector.norm() != 0]
        self.vectors = [vector for _, vector in assembled if vector.norm() != 0]
        self._rest_form = None if split.rest is None else compile_form(split.rest)
        self.rest = None if split.rest is None else assembler.layout.vector()
        """The part that does not separate, as it was last assembled."""

    def factors(self) -> list[float]:
        return [value_of(factor) for factor in self._factors]

    def add_to(self, out: PETSc.Vec, sign: float = 1.0) -> None:
        if self.vectors:
            out.maxpy([sign * factor for factor in self.factors()], self.vectors)
        if self.rest is not None:
            self._assembler.fill_vector(self._rest_form, self.rest)
            out.axpy(sign, self.rest)


@dataclass(eq=False)
class MatrixTerm:
    matrix: PETSc.Mat
    factor: Expr = ONE
    form: fem.Form | None = None
    """Given where the term does not separate, and is assembled again for each time."""
    weight: float = 1.0

    @property
    def steady(self) -> bool:
        return self.factor is ONE and self.form is None


class TimeMatrix:
    """Σ factor(t)·matrix + rest(t)."""

    def __init__(self, assembler: Assembler, form: ufl.Form) -> None:
        self._assembler = assembler
        self._scratch = assembler.layout.vector()
        self._time = np.nan
        split = Separator(assembler.model.moving).form(form, _MOST_MOVING_MATRICES)
        parts = [(ONE, split.steady), *split.scaled]
        self.terms = [MatrixTerm(assembler.matrix(f)[0], factor) for factor, f in parts if f is not None]
        if split.rest is not None:
            matrix, compiled = assembler.matrix(split.rest)
            self.terms.append(MatrixTerm(matrix, form=compiled))
        self.steady = all(term.steady for term in self.terms)

    def refresh(self, time: float) -> None:
        """Catch up with the model, whose time is `time`."""
        if self.steady or time == self._time:
            return
        self._time = time
        for term in self.terms:
            term.weight = value_of(term.factor)
            if term.form is not None:
                self._assembler.fill_matrix(term.form, term.matrix)

    def mult(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        if self.steady and self.terms:
            self.terms[0].matrix.mult(vector, out)
            return
        out.zeroEntries()
        for term in self.terms:
            term.matrix.mult(vector, self._scratch)
            out.axpy(term.weight, self._scratch)

    def diagonal(self) -> PETSc.Vec:
        out = self._assembler.layout.vector()
        for term in self.terms:
            term.matrix.getDiagonal(self._scratch)
            out.axpy(term.weight, self._scratch)
        return out
