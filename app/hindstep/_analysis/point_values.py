"""An expression in one variable and in position, as a function of that variable at each quadrature point."""

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.classes import Condition

from hindstep._analysis.panels import Integrand
from hindstep._model.sampling import Samples
from hindstep._model.symbolic import Expr, is_uniform, mentions, rewrite


def at_points(mesh: Mesh, expressions: list[Expr], integral: ufl.Integral) -> np.ndarray:
    """Return a row for each expression, with its values at this rank's quadrature points, cell by cell."""
    varies = ufl.SpatialCoordinate(mesh)[0]  # `Samples` gives uniform expressions only once
    chunks = list(Samples(mesh, [*expressions, varies], integral))
    return np.concatenate([np.zeros((0, len(expressions) + 1)), *chunks]).T[:-1]


def integrand_at_points(mesh: Mesh, expression: Expr, variable: Expr, integral: ufl.Integral) -> Integrand:
    """Return an expression whose parts without the variable are parameters, with a value at each point."""
    parts: dict[Expr, Expr] = {}

    def collect(node: Expr) -> Expr | None:
        if mentions(node, [variable]):
            return None
        if not is_uniform(node):
            parts[node] = ufl.conditional(node, 1, 0) if isinstance(node, Condition) else node
        return node

    rewrite(expression, collect)
    values = list(at_points(mesh, list(parts.values()), integral)) if parts else []
    return Integrand(expression, variable, dict(zip(parts, values, strict=True)))
