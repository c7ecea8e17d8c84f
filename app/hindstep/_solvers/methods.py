"""List the linear solvers on offer, estimate their costs, and choose the order in which to try them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, sqrt
from typing import Any

from petsc4py import PETSc

from hindstep._errors import InputError, suggestion

KINDS = ("auto", "direct", "iterative")
# Up to this many unknowns, by the dimension of the mesh, a factorisation costs next to nothing.
_SMALL_UNKNOWNS = {1: float("inf"), 2: 20_000, 3: 5_000}
# PETSc's default threshold is absolute, and would refuse a model in small units.
_ZERO_PIVOT = 1e-300
_LU_OVER_CHOLESKY = 1.3  # the ratio of their costs in an external package

_OVERLAP_DECAY_LENGTHS = 10
_STIFFNESS_PER_SQUARED_DECAY_LENGTH = 7.7  # with the length counted in unknowns; this fits degrees 1 to 4
_LARGEST_SUBDOMAIN_SHARE = 0.9  # of all unknowns


@dataclass(frozen=True)
class SolverSettings:
    """The user's choice of linear solver: one of `KINDS`, and PETSc options, kept without leading dashes."""

    kind: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"solver: no method {self.kind!r}. {suggestion(str(self.kind), KINDS)}")
        options = {key.lstrip("-"): value for key, value in self.options.items()}
        object.__setattr__(self, "options", options)

    @property
    def chooses_solver(self) -> bool:
        """Return whether the options choose the solver, so that no fallback may hide its failure."""
        keys = ("ksp_type", "pc_type", "ksp_max_it", "pc_factor_mat_solver_type")
        return any(key in self.options for key in keys)


@dataclass(frozen=True)
class MatrixTraits:
    """The properties of a matrix that decide the cost of solving with it."""

    unknowns: int
    nonzeros: float
    dimension: int
    ranks: int
    symmetric: bool
    stiffness: float
    """The diagonal of the matrix over that of its mass term: about 1 + cετ/h²."""
    saddle: bool
    """Whether some unknowns have no mass, which defeats the preconditioners here."""
    solves: float
    """How many solves a factorisation is expected to serve."""

    @property
    def small(self) -> bool:
        """Return whether the matrix is so small that factorising it costs next to nothing."""
        return self.unknowns <= _SMALL_UNKNOWNS[self.dimension]


@dataclass(frozen=True)
class Method:
    """A linear solver, as PETSc options, with an estimate of its cost.

    `setup` is the time to build the factorisation or the preconditioner, and `iteration` is the time of one
    iteration. Both are estimated seconds on one core, but only their ratios are used. A solve is expected to
    take `iterations` iterations.
    """

    name: str
    options: dict[str, Any]
    direct: bool
    setup: float
    iteration: float
    iterations: float = 1.0

    def cost(self, solves: float) -> float:
        """Return the estimated time of one setup and this many solves."""
        return self.setup + solves * self.iterations * self.iteration


def methods_to_try(traits: MatrixTraits, settings: SolverSettings) -> list[Method]:
    """Return the methods to try: the cheapest, then those to fall back on, ending with the most robust."""
    direct = _direct_methods(traits)
    iterative = _iterative_methods(traits)
    robust_direct = direct[-1]

    chosen_preconditioner = settings.options.get("pc_type")
    if chosen_preconditioner in ("lu", "cholesky"):
        return [direct[0] if traits.ranks == 1 and not traits.saddle else robust_direct]
    if chosen_preconditioner is not None:
        return [replace(iterative[0], options={})]

    first = _first_choice(traits, settings.kind, direct, iterative)
    if settings.chooses_solver:
        # The user's options may leave overlapping subdomains without their flexible Krylov method.
        if first.options.get("pc_type") == "asm" and not first.direct:
            return [_block_incomplete_method(replace(traits, ranks=1))]
        return [_cheapest(direct, traits) if first.direct and not traits.saddle else first]
    if first.direct:
        return [first] if first is robust_direct else [first, robust_direct]
    sequence = iterative[iterative.index(first) :]
    if settings.kind == "iterative":
        return sequence
    return [*sequence[:-1], robust_direct]  # in place of the iterative last resort


def _first_choice(traits: MatrixTraits, kind: str, direct: list[Method], iterative: list[Method]) -> Method:
    """Return the cheapest method that suits the matrix and the `kind` of solver that the user asks for."""
    without_last_resort = iterative[:-1]
    if kind == "iterative":
        return _cheapest(without_last_resort, traits)
    if traits.saddle:
        return direct[-1]
    if kind == "direct" or traits.small:
        return _cheapest(direct, traits)
    return _cheapest(direct + _schwarz_methods(traits) + without_last_resort, traits)


def _cheapest(methods: list[Method], traits: MatrixTraits) -> Method:
    return min(methods, key=lambda method: method.cost(traits.solves))


def _petsc_factorisation(traits: MatrixTraits, n: float) -> Method:
    """Return PETSc's own factorisation of n unknowns, on one rank. Its costs grow as nested dissection's."""
    setup_by_dimension = {1: 2e-7 * n, 2: 2.5e-8 * n**1.5, 3: 4e-9 * n**2}
    solve_by_dimension = {1: 2e-8 * n, 2: 1.1e-7 * n, 3: 2e-8 * n ** (4 / 3)}
    options = {
        "pc_type": "cholesky" if traits.symmetric else "lu",
        "pc_factor_mat_ordering_type": "nd",
        "pc_factor_zeropivot": _ZERO_PIVOT,
    }
    return Method(
        "PETSc Cholesky" if traits.symmetric else "PETSc LU",
        options,
        direct=True,
        setup=setup_by_dimension[traits.dimension],
        iteration=solve_by_dimension[traits.dimension],
    )


def _schwarz_methods(traits: MatrixTraits) -> list[Method]:
    """Return additive Schwarz with factorised subdomains, or nothing unless it suits a parallel 2D run.

    A step's influence decays like exp(−distance/√(ετ/b₀)). So factorisations of subdomains that overlap by
    several such lengths are nearly exact, and they solve three times faster than MUMPS. Flexible GMRES
    applies them once an iteration, where GMRES would once more at the end.
    """
    if traits.dimension != 2 or traits.ranks == 1:
        return []
    # Lengths are counted in unknowns, and the mesh is taken for a square.
    decay_length = sqrt(traits.stiffness / _STIFFNESS_PER_SQUARED_DECAY_LENGTH)
    overlap = _OVERLAP_DECAY_LENGTHS * decay_length
    if traits.ranks == 2:
        mesh_width = sqrt(traits.unknowns)
        subdomain_unknowns = mesh_width * (mesh_width / 2 + overlap)
    else:
        owned_width = sqrt(traits.unknowns / traits.ranks)
        subdomain_unknowns = (owned_width + 2 * overlap) ** 2
    if subdomain_unknowns > _LARGEST_SUBDOMAIN_SHARE * traits.unknowns:
        return []
    local = _petsc_factorisation(traits, subdomain_unknowns)
    # PETSc counts the overlap in layers of cells, and a layer is as many unknowns wide as the degree.
    nonzeros_per_row = traits.nonzeros / traits.unknowns
    estimated_degree = max(1, (nonzeros_per_row - 2) / 5.2)
    options = {f"sub_{key}": value for key, value in local.options.items()}
    options |= {"ksp_type": "fgmres", "pc_type": "asm", "pc_asm_overlap": ceil(overlap / estimated_degree)}
    return [replace(local, name=f"{local.name} on overlapping subdomains", options=options, iterations=1.3)]


def _direct_methods(traits: MatrixTraits) -> list[Method]:
    """Return the factorisations that this PETSc offers for the matrix, with the most robust last."""
    native = _petsc_factorisation(traits, traits.unknowns)
    package = next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)
    if package is None:
        if traits.ranks == 1:
            return [native]
        options = {"pc_type": "redundant", "redundant_pc_type": "lu"}
        return [replace(native, name="redundant LU", options=options)]
    methods = [native] if traits.ranks == 1 else []
    if traits.symmetric and package == "mumps":
        methods.append(_external_factorisation(traits, "MUMPS Cholesky", package, "cholesky"))
    lu_name = "MUMPS LU" if package == "mumps" else "SuperLU_DIST"
    methods.append(_external_factorisation(traits, lu_name, package, "lu"))
    return methods


def _external_factorisation(traits: MatrixTraits, name: str, package: str, pc_type: str) -> Method:
    """Return the factorisation "lu" or "cholesky" of a package, with its costs scaled from PETSc's own."""
    options: dict[str, Any] = {"pc_type": pc_type, "pc_factor_mat_solver_type": package}
    if package == "mumps":
        options["mat_mumps_icntl_14"] = 100  # room for delayed pivots
    n = traits.unknowns
    native = _petsc_factorisation(traits, n)
    cost_factor = _LU_OVER_CHOLESKY if pc_type == "lu" else 1
    setup = cost_factor * (1e-3 + 4e-6 * n + native.setup / 15) / sqrt(traits.ranks)
    iteration = cost_factor * (1e-4 + 2e-7 * n + native.iteration) / traits.ranks**0.25
    return Method(name, options, direct=True, setup=setup, iteration=iteration)


def _iterative_methods(traits: MatrixTraits) -> list[Method]:
    """Return the preconditioned Krylov methods in the order of fallback, ending with the last resort."""
    return [_block_incomplete_method(traits), _multigrid_method(traits), _last_resort_method(traits)]


def _matvec_seconds(traits: MatrixTraits) -> float:
    """Return the estimated time of a matrix-vector product, the unit of the iterative methods' costs."""
    return 1e-9 * traits.nonzeros / traits.ranks


def _krylov_type(traits: MatrixTraits) -> str:
    return "cg" if traits.symmetric else "gmres"


def _block_incomplete_method(traits: MatrixTraits) -> Method:
    """Return CG or GMRES, preconditioned by an incomplete factorisation of each rank's block."""
    krylov = _krylov_type(traits)
    incomplete = "icc" if traits.symmetric else "ilu"
    options = {
        "ksp_type": krylov,
        "pc_type": "bjacobi",
        "sub_pc_type": incomplete,
        "sub_pc_factor_zeropivot": _ZERO_PIVOT,
    }
    if traits.ranks > 1:  # blocks that do not overlap take twice the iterations of one rank
        options |= {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_factor_mat_ordering_type": "rcm"}
        if traits.symmetric:
            options |= {"ksp_type": "fcg", "ksp_fcg_mmax": 1}
    matvec = _matvec_seconds(traits)
    return Method(
        f"{krylov.upper()} with block {incomplete.upper()}",
        options,
        direct=False,
        setup=40 * matvec,
        iteration=2.5 * matvec,
        iterations=2 + sqrt(traits.stiffness),
    )


def _multigrid_method(traits: MatrixTraits) -> Method:
    """Return CG or GMRES, preconditioned by hypre's algebraic multigrid, or by PETSc's without hypre."""
    krylov = _krylov_type(traits)
    has_hypre = PETSc.Sys.hasExternalPackage("hypre")
    options: dict[str, Any] = {"ksp_type": krylov, "pc_type": "hypre" if has_hypre else "gamg"}
    if has_hypre and traits.dimension == 3:  # the defaults suit 2D, and fill the coarse levels in 3D
        options |= {
            "pc_hypre_boomeramg_strong_threshold": 0.5,
            "pc_hypre_boomeramg_coarsen_type": "HMIS",
            "pc_hypre_boomeramg_interp_type": "ext+i",
            "pc_hypre_boomeramg_P_max": 4,
        }
    matvec = _matvec_seconds(traits)
    return Method(
        f"{krylov.upper()} with algebraic multigrid",
        options,
        direct=False,
        setup=400 * matvec,
        iteration=20 * matvec,
        iterations=5,
    )


def _last_resort_method(traits: MatrixTraits) -> Method:
    """Return GMRES with a long restart and ILU(2) on overlapping blocks, for when the others have failed."""
    options = {
        "ksp_type": "gmres",
        "ksp_gmres_restart": 200,
        "pc_type": "asm",
        "sub_pc_type": "ilu",
        "sub_pc_factor_levels": 2,
        "sub_pc_factor_zeropivot": _ZERO_PIVOT,
    }
    matvec = _matvec_seconds(traits)
    name = "GMRES with overlapping ILU"
    return Method(name, options, direct=False, setup=400 * matvec, iteration=10 * matvec)
