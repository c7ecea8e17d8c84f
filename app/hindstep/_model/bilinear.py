"""Reading the coefficients of diffusion, advection and reaction back from a bilinear form."""

from collections import defaultdict
from dataclasses import dataclass

import ufl
from ufl.classes import Argument, Restricted, Zero

from hindstep._model.symbolic import ONE, Expr, nodes, rewrite, underlying_terminal


@dataclass(frozen=True)
class OperatorCoefficients:
    """These are the coefficients of the integrand ∇v·(diffusion ∇u) + first-order terms + reaction·uv.

    `first_order` lists those of v·∂u/∂x_i, and then those of u·∂v/∂x_i. A missing term is UFL's `Zero`.
    """

    reaction: Expr
    first_order: list[Expr]
    diffusion: list[list[Expr]]

    @property
    def diffusion_entries(self) -> list[Expr]:
        """The entries of the diffusion matrix, row by row."""
        return [entry for row in self.diffusion for entry in row]


def merged_integrals(form: ufl.Form) -> list[ufl.Integral]:
    """Return a form's integrals, added up to one for each set of quadrature points."""
    groups = defaultdict(list)
    for integral in form.integrals():
        rule = str(sorted(integral.metadata().items()))
        groups[integral.integral_type(), integral.subdomain_id(), rule].append(integral)
    return [
        group[0].reconstruct(sum(integral.integrand() for integral in group)) for group in groups.values()
    ]


def is_second_order(integral: ufl.Integral) -> bool:
    """Return whether an integral is over cells or exterior facets, with first derivatives at most."""
    if integral.integral_type() not in ("cell", "exterior_facet"):
        return False
    uses = map(underlying_terminal, nodes(integral.integrand()))
    return not any(isinstance(terminal, Argument) and derivatives > 1 for terminal, derivatives in uses)


def operator_coefficients(integral: ufl.Integral, dimension: int) -> OperatorCoefficients:
    """Return the coefficients of a second-order integral of one field, in scalar form."""

    def coefficient(test_axis: int | None, trial_axis: int | None) -> Expr:
        """Return the factor of the derivatives of v and of u along two axes. None stands for the value."""

        def one_or_zero(node: Expr) -> Expr | None:
            terminal, derivatives = underlying_terminal(node)
            if not isinstance(terminal, Argument):
                return None
            axis = int(node.ufl_operands[1][-1]) if derivatives else None
            return ONE if axis == (test_axis, trial_axis)[terminal.number()] else Zero()

        return rewrite(integral.integrand(), one_or_zero)

    axes = range(dimension)
    return OperatorCoefficients(
        reaction=coefficient(None, None),
        first_order=[*(coefficient(None, i) for i in axes), *(coefficient(i, None) for i in axes)],
        diffusion=[[coefficient(i, j) for j in axes] for i in axes],
    )


def jump_coefficients(integral: ufl.Integral) -> list[list[Expr]] | None:
    """Return the factors of v·u in an interior facet integral of one field, by the sides of v and of u.

    Return None if it has derivatives of those, or if a factor is not the same from both sides.
    """
    for node in nodes(integral.integrand()):
        if isinstance(node, Restricted) and not isinstance(node.ufl_operands[0], Argument):
            return None

    def factor(*sides: str) -> Expr:
        def one_or_zero(node: Expr) -> Expr | None:
            if not isinstance(node, Restricted):
                return None
            return ONE if node.side() == sides[node.ufl_operands[0].number()] else Zero()

        return rewrite(integral.integrand(), one_or_zero)

    return [[factor(test_side, trial_side) for trial_side in "+-"] for test_side in "+-"]
