"""Reading the coefficients back from the forms, to check that the theorems apply."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import Argument, Zero

from hindstep._algebra.linear_system import LinearSystem
from hindstep._algebra.system import System
from hindstep._mesh.domain import bounding_box, exterior_facets
from hindstep._model.dirichlet import located_dofs
from hindstep._model.quadrature import Samples, points_and_weights
from hindstep._model.separation import Separator
from hindstep._model.symbolic import ONE, Expr, is_uniform, mentions, nodes, rewrite, stem, value_of


class NotApplicable(Exception):
    """Why nothing is proved about this run."""


class Hypotheses:
    """c·u_t + (a steady, symmetric, semidefinite form) = c·β(x, t)u + f, or `NotApplicable`."""

    def __init__(self, system: System, order: int) -> None:
        if order > 5:
            raise NotApplicable("the kernels of BDF-6 are not positive definite; orders 1 to 5 are covered")
        if not isinstance(system, LinearSystem):
            raise NotApplicable("the problem is nonlinear")
        if system.extrapolates:
            raise NotApplicable("the reaction is extrapolated")
        if len(system.model.fields) > 1:
            raise NotApplicable("there are several fields")
        if not system.mass.steady:
            raise NotApplicable("the capacity changes in time")
        self.system, self._model, self._mesh = system, system.model, system.model.mesh
        self._read_capacity()
        self._least_diffusion = 0.0
        self._parts: list[tuple[Expr, np.ndarray]] = []
        self._rests: list[tuple[Samples, bool]] = []
        self.steady_range = np.zeros(2)
        """The least and the greatest value of the part of β that is constant in time."""
        for integral in _merged(system.operator_form):
            self._read_operator(integral)
        self.moves = bool(self._parts or self._rests)
        self.separates = not self._rests

    def moving_range(self) -> np.ndarray:
        """Bounds of the rest of β at the model's time."""
        total = np.zeros(2)
        for factor, bounds in self._parts:
            total += np.sort(value_of(factor) * bounds)
        for samples, everywhere in self._rests:
            total += _range(samples, everywhere)
        return total

    def diagonal_ratio(self) -> float:
        """c with M ≥ c·diag(M): that of the reference cell, less the weight's variation within a cell."""
        points, weights = points_and_weights(self._mesh, self._mass)
        basis = self._model.fields[0].element.tabulate(0, points)[0, :, :, 0] * np.sqrt(weights)[:, None]
        basis /= np.linalg.norm(basis, axis=0)
        ratio, affine = 1.0, self._mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        if not (affine and is_uniform(self._capacity)):
            density = self._capacity * abs(ufl.JacobianDeterminant(self._mesh))
            for values in Samples(self._mesh, [density], self._mass):
                by_cell = values.reshape(-1, len(points))
                ratio = min(ratio, (by_cell.min(axis=1) / by_cell.max(axis=1)).min())
        least = np.linalg.eigvalsh(basis.T @ basis)[0] * self._mesh.comm.allreduce(float(ratio), MPI.MIN)
        if least < 1e-12:
            raise NotApplicable("the quadrature is too coarse for the mass matrix to be a norm")
        return float(least)

    def poincare_constant(self) -> float:
        """A lower bound of the diffusion's spectrum: the bounding box's, if all the boundary is fixed."""
        mesh, model = self._mesh, self._model
        exact = (
            mesh.ufl_domain().is_piecewise_linear_simplex_domain() and mesh.topology.dim == mesh.geometry.dim
        )
        if not exact or self._least_diffusion == 0 or model.fields[0].element.discontinuous:
            return 0.0
        boundary = located_dofs(model.fields[0], mesh.topology.dim - 1, exterior_facets(mesh))
        if not mesh.comm.allreduce(bool(np.isin(boundary, self.system.boundary.dofs).all()), MPI.LAND):
            return 0.0
        lower, upper = bounding_box(mesh)
        sides = (upper - lower)[: mesh.geometry.dim]
        return float(self._least_diffusion / self._greatest_capacity * np.sum((np.pi / sides) ** 2))

    def _read_capacity(self) -> None:
        self._mass, *others = _merged(self._model.mass)
        table = self._coefficients(self._mass)
        self._capacity, plain = (
            table[0][0],
            all(isinstance(e, Zero) for row in table for e in row if e is not table[0][0]),
        )
        if others or not plain or self._mass.integral_type() != "cell" or not _is_everywhere(self._mass):
            raise NotApplicable("the mass form is not a weighted L² product")
        least, self._greatest_capacity = _range(Samples(self._mesh, [self._capacity], self._mass), True)
        if not least > 0:
            raise NotApplicable("the capacity is not positive everywhere")

    def _read_operator(self, integral: ufl.Integral) -> None:
        (plain, *carried), *rows = self._coefficients(integral)
        diffusion = [row[1:] for row in rows]
        entries = [entry for row in diffusion for entry in row]
        if not self._vanish([*carried, *(row[0] for row in rows)], integral):
            raise NotApplicable("there is advection")
        if integral.integral_type() != "cell":
            if not self._vanish(entries, integral):
                raise NotApplicable("a boundary term has derivatives")
            self._least_eigenvalue("a Robin coefficient", [plain], integral)
            return
        size = len(diffusion)
        pairs = [(diffusion[i][j], diffusion[j][i]) for i in range(size) for j in range(i)]
        if not self._vanish([a - b for a, b in pairs if a != b], integral):
            raise NotApplicable("the diffusion is not symmetric")
        isotropic = (
            all(isinstance(a, Zero) for a, _ in pairs) and len({diffusion[i][i] for i in range(size)}) == 1
        )
        least = self._least_eigenvalue("the diffusion", entries[:1] if isotropic else entries, integral)
        enough = 2 * self._model.fields[0].degree
        if (
            _is_everywhere(integral)
            and min(i.metadata()["quadrature_degree"] for i in (integral, self._mass)) >= enough
        ):
            self._least_diffusion += least
        if not isinstance(plain, Zero):
            self._read_reaction(-plain / self._capacity, integral)

    def _read_reaction(self, beta: Expr, integral: ufl.Integral) -> None:
        if integral.metadata() != self._mass.metadata():
            raise NotApplicable("the reaction and the mass form have different quadrature rules")
        split, everywhere = Separator(self._model.moving).expression(beta), _is_everywhere(integral)
        if split.steady is not None:
            self.steady_range += _range(Samples(self._mesh, [split.steady], integral), everywhere)
        self._parts += [(a, _range(Samples(self._mesh, [g], integral), everywhere)) for a, g in split.scaled]
        if split.rest is not None:
            self._rests.append((Samples(self._mesh, [split.rest], integral), everywhere))

    def _least_eigenvalue(self, name: str, entries: list[Expr], integral: ufl.Integral) -> float:
        if any(mentions(entry, self._model.moving) for entry in entries):
            raise NotApplicable(f"{name} changes in time")
        least = Samples(self._mesh, entries, integral).least_eigenvalue()
        if least < 0:
            raise NotApplicable(f"{name} is negative somewhere")
        return least

    def _vanish(self, expressions: Sequence[Expr], integral: ufl.Integral) -> bool:
        present = [each for each in expressions if not isinstance(each, Zero)]
        if any(mentions(each, self._model.moving) for each in present):
            return False
        return not present or not np.any(Samples(self._mesh, present, integral).ranges())

    def _coefficients(self, integral: ufl.Integral) -> list[list[Expr]]:
        """Of the test function and its derivatives (rows) with the trial function and its (columns)."""
        integrand = integral.integrand()
        higher = any(isinstance(base, Argument) and count > 1 for base, count in map(stem, nodes(integrand)))
        if higher or integral.integral_type() not in ("cell", "exterior_facet"):
            raise NotApplicable("the forms have terms other than diffusion, reaction and Robin conditions")
        if points_and_weights(self._mesh, integral)[1].min() <= 0:
            raise NotApplicable("a quadrature rule has negative weights")

        def coefficient(*wanted: int) -> Expr:
            def rule(node: Expr) -> Expr | None:
                base, count = stem(node)
                if not isinstance(base, Argument):
                    return None
                which = 1 + int(node.ufl_operands[1][-1]) if count else 0
                return ONE if which == wanted[base.number()] else Zero()

            return rewrite(integrand, rule)

        indices = range(self._mesh.geometry.dim + 1)
        return [[coefficient(i, j) for j in indices] for i in indices]


def _is_everywhere(integral: ufl.Integral) -> bool:
    return integral.subdomain_id() == "everywhere"


def _range(samples: Samples, everywhere: bool) -> np.ndarray:
    (least,), (greatest,) = samples.ranges()
    return np.array([least, greatest] if everywhere else [min(least, 0), max(greatest, 0)])


def _merged(form: ufl.Form) -> list[ufl.Integral]:
    """One integral for each set of quadrature points."""
    groups = defaultdict(list)
    for each in form.integrals():
        groups[each.integral_type(), each.subdomain_id(), str(sorted(each.metadata().items()))].append(each)
    return [group[0].reconstruct(sum(each.integrand() for each in group)) for group in groups.values()]
