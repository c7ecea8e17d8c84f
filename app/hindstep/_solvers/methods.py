"""The linear solvers on offer, and the order in which to try them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, sqrt
from typing import Any

from petsc4py import PETSc

from hindstep._errors import InputError, suggestion

KINDS = ("auto", "direct", "iterative")
_DECAY_LENGTHS = 10
_SMALL = {1: float("inf"), 2: 20_000, 3: 5_000}  # unknowns up to which a factorisation costs nothing


@dataclass(frozen=True)
class SolverSettings:
    kind: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"solver: no method {self.kind!r}. {suggestion(str(self.kind), KINDS)}")
        object.__setattr__(self, "options", {key.lstrip("-"): v for key, v in self.options.items()})

    @property
    def binding(self) -> bool:
        """Whether the user has chosen the solver, so that its failure must not be papered over."""
        keys = ("ksp_type", "pc_type", "ksp_max_it", "pc_factor_mat_solver_type")
        return any(key in self.options for key in keys)


@dataclass(frozen=True)
class Traits:
    """What decides the cost of solving with a matrix."""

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
        return self.unknowns <= _SMALL[self.dimension]


@dataclass(frozen=True)
class Method:
    name: str
    options: dict[str, Any]
    direct: bool
    setup: float
    """Estimated seconds on one core, like `iteration`. Only their ratios are used."""
    iteration: float
    iterations: float = 1.0

    def cost(self, solves: float) -> float:
        return self.setup + solves * self.iterations * self.iteration


def candidates(traits: Traits, settings: SolverSettings) -> list[Method]:
    """The cheapest method first, then those to fall back on, ending with the most robust."""
    direct, iterative = _direct(traits), _iterative(traits)
    chosen_pc = settings.options.get("pc_type")
    if chosen_pc is not None:
        if chosen_pc not in ("lu", "cholesky"):
            return [replace(iterative[0], options={})]
        return [direct[0] if traits.ranks == 1 and not traits.saddle else direct[-1]]

    def cheapest(methods: list[Method]) -> Method:
        return min(methods, key=lambda method: method.cost(traits.solves))

    if settings.kind == "iterative":
        first = cheapest(iterative[:-1])
    elif traits.saddle:
        first = direct[-1]
    elif settings.kind == "direct" or traits.small:
        first = cheapest(direct)
    else:
        first = cheapest(direct + _schwarz(traits) + iterative[:-1])
    if settings.binding:  # the options may leave overlapping subdomains without their flexible Krylov method
        if first.options.get("pc_type") == "asm" and not first.direct:
            return [_iterative(replace(traits, ranks=1))[0]]
        return [cheapest(direct) if first.direct and not traits.saddle else first]
    if first.direct:
        return [first] if first is direct[-1] else [first, direct[-1]]
    fallbacks = iterative[iterative.index(first) :]
    return fallbacks if settings.kind == "iterative" else [*fallbacks[:-1], direct[-1]]


def _native(traits: Traits, n: float) -> Method:
    """PETSc's own factorisation of n unknowns, on one rank. Its costs grow as nested dissection's do."""
    flops, fill = {
        1: (2e-7 * n, 2e-8 * n),
        2: (2.5e-8 * n**1.5, 1.1e-7 * n),
        3: (4e-9 * n**2, 2e-8 * n ** (4 / 3)),
    }[traits.dimension]
    kind = "cholesky" if traits.symmetric else "lu"
    return Method(
        f"PETSc {'Cholesky' if traits.symmetric else 'LU'}",
        # The default threshold is absolute, and would refuse a model in small units.
        {"pc_type": kind, "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300},
        direct=True,
        setup=flops,
        iteration=fill,
    )


def _schwarz(traits: Traits) -> list[Method]:
    """A step's influence decays like exp(−distance/√(ετ/b₀)).

    So factorisations of subdomains that overlap by several such lengths are nearly exact, and
    they solve three times faster than MUMPS. Flexible GMRES applies them once an iteration, where
    GMRES would once more at the end.
    """
    if traits.dimension != 2 or traits.ranks == 1:
        return []
    overlap = _DECAY_LENGTHS * sqrt(traits.stiffness / 7.7)  # in unknowns; 7.7 fits degrees 1 to 4
    whole, own = sqrt(traits.unknowns), sqrt(traits.unknowns / traits.ranks)
    size = whole * (whole / 2 + overlap) if traits.ranks == 2 else (own + 2 * overlap) ** 2
    if size > 0.9 * traits.unknowns:
        return []
    local, degree = _native(traits, size), max(1, (traits.nonzeros / traits.unknowns - 2) / 5.2)
    options = {f"sub_{key}": value for key, value in local.options.items()}
    options |= {"ksp_type": "fgmres", "pc_type": "asm", "pc_asm_overlap": ceil(overlap / degree)}
    return [
        Method(f"{local.name} on overlapping subdomains", options, True, local.setup, local.iteration, 1.3)
    ]


def _direct(traits: Traits) -> list[Method]:
    native, n = _native(traits, traits.unknowns), traits.unknowns
    flops, fill = native.setup, native.iteration
    package = next((name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)), None)
    if package is None:
        redundant = {"pc_type": "redundant", "redundant_pc_type": "lu"}
        return [native if traits.ranks == 1 else Method("redundant LU", redundant, True, flops, fill)]

    def frontal(name: str, pc: str, dearer: float) -> Method:
        options: dict[str, Any] = {"pc_type": pc, "pc_factor_mat_solver_type": package}
        if package == "mumps":
            options["mat_mumps_icntl_14"] = 100  # room for delayed pivots
        setup = dearer * (1e-3 + 4e-6 * n + flops / 15) / sqrt(traits.ranks)
        return Method(name, options, True, setup, dearer * (1e-4 + 2e-7 * n + fill) / traits.ranks**0.25)

    methods = [native] if traits.ranks == 1 else []
    if traits.symmetric and package == "mumps":
        methods.append(frontal("MUMPS Cholesky", "cholesky", 1))
    return [*methods, frontal("MUMPS LU" if package == "mumps" else "SuperLU_DIST", "lu", 1.3)]


def _iterative(traits: Traits) -> list[Method]:
    product = 1e-9 * traits.nonzeros / traits.ranks
    krylov, incomplete = ("cg", "icc") if traits.symmetric else ("gmres", "ilu")
    multigrid: dict[str, Any] = {"pc_type": "gamg"}
    if PETSc.Sys.hasExternalPackage("hypre"):
        multigrid = {"pc_type": "hypre"}
        if traits.dimension == 3:  # the defaults suit 2D, and fill the coarse levels in 3D
            multigrid |= {
                "pc_hypre_boomeramg_strong_threshold": 0.5,
                "pc_hypre_boomeramg_coarsen_type": "HMIS",
                "pc_hypre_boomeramg_interp_type": "ext+i",
                "pc_hypre_boomeramg_P_max": 4,
            }
    blocks = {"pc_type": "bjacobi", "sub_pc_type": incomplete, "sub_pc_factor_zeropivot": 1e-300}
    blocks = {"ksp_type": krylov, **blocks}
    if traits.ranks > 1:  # blocks that do not overlap take twice the iterations of one rank
        blocks |= {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_factor_mat_ordering_type": "rcm"}
        blocks |= {"ksp_type": "fcg", "ksp_fcg_mmax": 1} if traits.symmetric else {}
    last_resort = {
        "ksp_type": "gmres",
        "ksp_gmres_restart": 200,
        "pc_type": "asm",
        "sub_pc_type": "ilu",
        "sub_pc_factor_levels": 2,
        "sub_pc_factor_zeropivot": 1e-300,
    }
    return [
        Method(
            f"{krylov.upper()} with block {incomplete.upper()}",
            blocks,
            False,
            40 * product,
            2.5 * product,
            2 + sqrt(traits.stiffness),
        ),
        Method(
            f"{krylov.upper()} with algebraic multigrid",
            {"ksp_type": krylov, **multigrid},
            False,
            400 * product,
            20 * product,
            5,
        ),
        Method("GMRES with overlapping ILU", last_resort, False, 400 * product, 10 * product),
    ]
