"""Noticing a field that has leapt over a pole of its equation, beyond which a step has false solutions."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from petsc4py import PETSc
from ufl import classes

from hindstep._algebra.layout import Layout, hull
from hindstep._analysis.enclosure import Interval, enclose
from hindstep._analysis.evaluation import NotEvaluable
from hindstep._model.fields import Field
from hindstep._model.model import Model
from hindstep._model.structure import fields_in
from hindstep._model.symbolic import Expr

_SAMPLES = 64


class Poles:
    """These are the zeros of the denominators in one field and no position, such as K + c in c/(K + c)."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model = model
        self._layout = layout
        self._denominators: list[tuple[int, Expr]] = []
        self._watched: list[tuple[int, Expr]] = []
        forms = (model.mass, model.storage, model.implicit, model.explicit)
        integrands = [integral.integrand() for form in forms for integral in form.integrals()]
        for denominator in dict.fromkeys(_denominators(integrands)):
            if len(fields := fields_in(denominator, model.u)) == 1:
                with suppress(NotEvaluable):
                    self._may_vanish(min(fields), denominator, np.ones((2, len(model.fields))))
                    self._denominators.append((min(fields), denominator))

    def watch_from(self, u: PETSc.Vec) -> None:
        """Watch the denominators that have one sign over all the values in `u`."""
        if self._denominators:
            self._extremes = self._layout.extremes(u.array_r)
            self._watched = [
                pair for pair in self._denominators if not self._may_vanish(*pair, self._extremes)
            ]

    def crossed_by(self, u: PETSc.Vec) -> Field | None:
        """Return a field that has passed a watched pole on its way to `u`, or None."""
        if not self._watched:
            return None
        passed = hull(self._layout.extremes(u.array_r), self._extremes)
        for field, denominator in self._watched:
            if self._may_vanish(field, denominator, passed) and self._changes_sign(
                field, denominator, passed
            ):
                return self._model.fields[field]
        return None

    def _may_vanish(self, field: int, denominator: Expr, extremes: np.ndarray) -> bool:
        low, high = self._bounds(field, denominator, Interval(*extremes[:, field]))
        return not (low > 0 or high < 0)

    def _changes_sign(self, field: int, denominator: Expr, extremes: np.ndarray) -> bool:
        """Return whether samples confirm a zero, as an enclosure may be too wide."""
        samples = np.linspace(extremes[0, field], extremes[1, field], _SAMPLES)
        values, _ = self._bounds(field, denominator, Interval(samples, samples))
        return bool(np.min(values) < 0 < np.max(values))

    def _bounds(self, field: int, denominator: Expr, values: Interval) -> Interval:
        unknown = self._model.fields[field].value
        return enclose(denominator, lambda node: values if node == unknown else None)


def _denominators(expressions: list[Expr]) -> Iterator[Expr]:
    """Yield the denominators that are not within a choice, which may keep clear of their zeros."""
    seen = set()
    waiting = list(expressions)
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and not isinstance(node, classes.Conditional):
            seen.add(id(node))
            waiting += node.ufl_operands
            if isinstance(node, classes.Division):
                yield node.ufl_operands[1]
