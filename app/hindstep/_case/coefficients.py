"""The values of a case's keys as UFL: scalars, vectors and tensors, whole or by region."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl

from hindstep._case.regions import Regions
from hindstep._errors import InputError, located
from hindstep._expressions.scope import Scope
from hindstep._mesh.domain import Region
from hindstep._model.constants import Signal
from hindstep._model.model import Model
from hindstep._model.sampling import Samples
from hindstep._model.structure import without_zero_factors
from hindstep._model.symbolic import Expr, mentions, scalar_form, terminals, without_sides

_Reader = Callable[[Any], list[Expr]]  # from one value of a key to its entries


class Coefficients:
    """This reads keys, and remembers their expressions, to tell later which one has an impossible value.

    A table by region is zero outside its regions, unless `must_cover` asks for a value in every cell.
    """

    def __init__(self, scope: Scope, regions: Regions, u: Expr) -> None:
        self._scope = scope
        self._regions = regions
        self._u = u
        self.mesh = regions.mesh
        self.time = scope("t")
        self._dimension = regions.mesh.geometry.dim
        self._entries: dict[str, list[Expr]] = {}
        self._measures: dict[str, ufl.Measure] = {}
        self._within: Region | None = None
        self._dx = regions.measure()

    @contextmanager
    def within(self, region: Region | None, dx: ufl.Measure) -> Iterator[None]:
        """Read keys, within the block, that are used only in a region with this measure, or None for all."""
        before = self._within, self._dx
        self._within, self._dx = region, dx
        try:
            yield
        finally:
            self._within, self._dx = before

    def scalar(
        self, key: str, value: Any, *, must_cover: bool = False, on: ufl.Measure | None = None
    ) -> Expr:
        """Return a scalar that is used on the measure `on`, or else on all cells."""
        (expression,) = self._read(key, value, lambda formula: [self._scope(formula)], must_cover, on)
        return expression

    def scalar_with(
        self, functions: Mapping[str, Callable[[Expr], Expr]], key: str, formula: Any, on: ufl.Measure
    ) -> Expr:
        """Return a scalar that is used on a measure, and may call some further functions."""
        scope = self._scope.with_functions(functions)
        (expression,) = self._read(key, formula, lambda formula: [scope(formula)], False, on)
        return expression

    def given_scalar(self, key: str, value: Any) -> Expr:
        """Return a scalar in which no field may occur, such as an initial value."""
        expression = self.scalar(key, value)
        if self._depends_on_fields(key):
            raise InputError(f"{key}: it cannot depend on a field. Use x, y, z, t and parameters.")
        return expression

    def vector(self, key: str, value: Any) -> Expr:
        """Return a vector with a component for each dimension."""
        return ufl.as_vector(self._read(key, value, self._vector_entries, must_cover=False))

    def tensor(self, key: str, value: Any, *, must_cover: bool) -> Expr:
        """Return a scalar if every value is one, and otherwise a matrix. A list of formulas is a diagonal."""
        values = value.values() if isinstance(value, dict) else [value]
        if not any(isinstance(item, list) for item in values):
            return self.scalar(key, value, must_cover=must_cover)
        entries = self._read(key, value, self._matrix_entries, must_cover)
        size = self._dimension
        return ufl.as_matrix([entries[first : first + size] for first in range(0, len(entries), size)])

    def used_on(self, key: str, measure: ufl.Measure) -> None:
        """Take note that a key which has been read is used only on a measure."""
        self._measures[key] = measure

    def vanishes(self, key: str, time: Expr) -> bool:
        """Return whether a scalar key is zero everywhere and always, however it is spelt."""
        (expression,) = self._entries[key]
        moving = [time, *(terminal for terminal in terminals(expression) if isinstance(terminal, Signal))]
        expression = without_zero_factors(scalar_form(expression), moving)
        if expression == 0:
            return True
        return not mentions(expression, [self._u, *moving]) and not np.any(self._samples(key).ranges())

    def refuse_negative(self, model: Model, key: str, times: np.ndarray, *, or_zero: bool = False) -> None:
        """Refuse a key that is negative at one of some times. What depends on a field is not checked."""
        if self._depends_on_fields(key):
            return
        entries = self._entries[key]
        samples = self._samples(key)
        moves = any(mentions(entry, model.moving) for entry in entries)
        for time in times if moves else times[:1]:
            with model.at_time(time):
                least = samples.least_eigenvalue()
            if least < 0 or (or_zero and least == 0):
                what = {-np.inf: "not finite", 0: "zero"}.get(least, f"negative ({least:.4g})")
                where = f"somewhere at t = {time:g}" if moves else "somewhere"
                remedy = (
                    "positive definite" if len(entries) > 1 else "positive" if or_zero else "zero or positive"
                )
                raise InputError(f"{key}: it is {what} {where}. Make it {remedy} everywhere.")

    def not_finite_key(
        self, model: Model, time: float, is_wanted: Callable[[str], bool], *, with_fields: bool
    ) -> str | None:
        """Return a wanted key whose value is NaN or infinite at a time, or None.

        Keys that depend on a field are tried last, and only `with_fields`.
        """
        wanted = [key for key in self._entries if is_wanted(key)]
        keys = [key for key in wanted if not self._depends_on_fields(key)]
        if with_fields:
            keys += [key for key in wanted if self._depends_on_fields(key)]
        with model.at_time(time):
            return next((key for key in keys if not np.isfinite(self._samples(key).ranges()).all()), None)

    def _depends_on_fields(self, key: str) -> bool:
        return any(mentions(entry, [self._u]) for entry in self._entries[key])

    def _samples(self, key: str) -> Samples:
        (integral,) = (1 * self._measures[key]).integrals()
        entries = [without_sides(scalar_form(entry)) for entry in self._entries[key]]
        return Samples(self._regions.mesh, entries, integral)

    def _vector_entries(self, formulas: list[Any]) -> list[Expr]:
        if len(formulas) != self._dimension:
            raise InputError(f"give {self._dimension} components, as the mesh has, not {len(formulas)}.")
        return [self._scope(formula) for formula in formulas]

    def _matrix_entries(self, value: Any) -> list[Expr]:
        """Return the entries, row by row, of a matrix that is given whole, by its diagonal or as a scalar."""
        size = self._dimension
        rows = value if isinstance(value, list) else [value] * size
        if len(rows) != size or any(isinstance(row, list) and len(row) != size for row in rows):
            raise InputError(f"give a {size} × {size} matrix, as the mesh needs, or its diagonal.")
        if isinstance(rows[0], list):
            return [self._scope(formula) for row in rows for formula in row]
        return [self._scope(rows[i]) if i == j else ufl.zero() for i, j in np.ndindex(size, size)]

    def _read(
        self, key: str, value: Any, reader: _Reader, must_cover: bool, on: ufl.Measure | None = None
    ) -> list[Expr]:
        with located(key):
            entries = (
                self._by_region(value, reader, must_cover) if isinstance(value, Mapping) else reader(value)
            )
        self._entries[key] = entries
        self._measures[key] = on or self._dx
        return entries

    def _by_region(self, values: Mapping[str, Any], reader: _Reader, must_cover: bool) -> list[Expr]:
        entries_by_region = []
        for region, value in values.items():
            with located(region):
                entries_by_region.append(reader(value))
        elsewhere = None if must_cover else ufl.zero()
        return [
            self._regions.piecewise(dict(zip(values, entry, strict=True)), elsewhere, self.time, self._within)
            for entry in zip(*entries_by_region, strict=True)
        ]
