"""The values of a case's keys as UFL: scalars, vectors and tensors, whole or by region."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl

from hindstep._case.regions import Regions
from hindstep._errors import InputError, located
from hindstep._expressions.scope import Scope
from hindstep._model.model import Model
from hindstep._model.quadrature import Samples
from hindstep._model.symbolic import Expr, mentions, scalar_form


class Coefficients:
    """It remembers each key's expressions, to tell which one has a value that cannot be."""

    def __init__(self, scope: Scope, regions: Regions, u: Expr) -> None:
        self._scope, self._regions, self._u = scope, regions, u
        self._dimension = regions.mesh.geometry.dim
        self._known: dict[str, tuple[list[Expr], ufl.Measure]] = {}

    def scalar(
        self, key: str, value: Any, *, whole: bool = False, given: bool = False, on: ufl.Measure | None = None
    ) -> Expr:
        """`whole`: regions must cover the mesh, as zero is no default. `given`: no field may occur."""
        (expression,) = self._entries(key, value, lambda each: [self._scope(each)], whole, on)
        if given and mentions(expression, [self._u]):
            raise InputError(f"{key}: it cannot depend on a field. Use x, y, z, t and parameters.")
        return expression

    def vector(self, key: str, value: Any) -> Expr:
        def entries(each: list[Any]) -> list[Expr]:
            if len(each) != self._dimension:
                raise InputError(f"give {self._dimension} components, as the mesh has, not {len(each)}.")
            return [self._scope(entry) for entry in each]

        return ufl.as_vector(self._entries(key, value, entries, False, None))

    def tensor(self, key: str, value: Any, *, whole: bool) -> Expr:
        """A scalar if every value is one, else a matrix. A list of numbers is a diagonal."""
        size = self._dimension
        if not any(
            isinstance(each, list) for each in (value.values() if isinstance(value, dict) else [value])
        ):
            return self.scalar(key, value, whole=whole)

        def entries(each: Any) -> list[Expr]:
            rows = each if isinstance(each, list) else [each] * size
            if len(rows) != size or any(isinstance(row, list) and len(row) != size for row in rows):
                raise InputError(f"give a {size} × {size} matrix, as the mesh needs, or its diagonal.")
            if isinstance(rows[0], list):
                return [self._scope(entry) for row in rows for entry in row]
            return [self._scope(rows[i]) if i == j else ufl.zero() for i, j in np.ndindex(size, size)]

        flat = self._entries(key, value, entries, whole, None)
        return ufl.as_matrix([flat[i : i + size] for i in range(0, len(flat), size)])

    def check_signs(self, model: Model, keys: list[str], times: np.ndarray) -> None:
        """These keys must not be negative. What depends on a field is the user's to keep so."""
        for key in keys:
            entries, _ = self._known[key]
            if any(mentions(each, [self._u]) for each in entries):
                continue
            samples, moves = self._samples(model, key), any(mentions(each, model.moving) for each in entries)
            for time in times if moves else times[:1]:
                model.set_time(time)
                if (least := samples.least_eigenvalue()) < 0:
                    what = "not finite" if np.isinf(least) else f"negative ({least:.4g})"
                    where = f"somewhere{f' at t = {time:g}' if moves else ''}"
                    remedy = "positive definite" if len(entries) > 1 else "zero or positive"
                    raise InputError(f"{key}: it is {what} {where}. Make it {remedy} on the whole mesh.")

    def not_finite(
        self, model: Model, time: float, wanted: Callable[[str], bool], *, fields: bool
    ) -> str | None:
        """A wanted key whose value is NaN or infinite at this time. Those with `fields` come last."""
        solved = {key: mentions(ufl.as_vector(each), [self._u]) for key, (each, _) in self._known.items()}
        for key in sorted(solved, key=solved.__getitem__):
            if not wanted(key) or (solved[key] and not fields):
                continue
            model.set_time(time)
            if not np.isfinite(self._samples(model, key).ranges()).all():
                return key
        return None

    def _samples(self, model: Model, key: str) -> Samples:
        entries, measure = self._known[key]
        return Samples(model.mesh, [scalar_form(each) for each in entries], (1 * measure).integrals()[0])

    def _entries(
        self, key: str, value: Any, read: Callable[[Any], list[Expr]], whole: bool, on: ufl.Measure | None
    ) -> list[Expr]:
        with located(key):
            entries = self._piecewise(value, read, whole) if isinstance(value, Mapping) else read(value)
        self._known[key] = entries, on or self._regions.measure()
        return entries

    def _piecewise(
        self, values: Mapping[str, Any], read: Callable[[Any], list[Expr]], whole: bool
    ) -> list[Expr]:
        rows = []
        for region, value in values.items():
            with located(region):
                rows.append(read(value))
        return [
            self._regions.piecewise(dict(zip(values, column, strict=True)), None if whole else ufl.zero())
            for column in zip(*rows, strict=True)
        ]
