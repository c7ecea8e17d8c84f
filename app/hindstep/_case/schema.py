"""The keys of a case file. docs/case-file.md says what each means."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from hindstep._stepping.starters import STARTERS

SCHEMA = 1


# Each of these validators returns its value unchanged, or raises a ValueError with the remedy.


def _formula(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("give a number, or an expression in quotes")
    if not isinstance(value, str) and not (abs(value) < 1e308 and math.isfinite(value)):
        raise ValueError("give a finite number")
    return value


def _formulas(value: Any) -> Any:
    if not isinstance(value, list) or not value:
        raise ValueError("give a list of numbers or expressions, one for each dimension")
    return [_formula(entry) for entry in value]


def _tensor(value: Any) -> Any:
    if not isinstance(value, list):
        return _formula(value)
    return [_formulas(row) for row in value] if value and isinstance(value[0], list) else _formulas(value)


def _by_region(check: Any) -> Any:
    """Return the type of a value that passes `check`, or of a table of such values by region."""

    def validate(value: Any) -> Any:
        if value == {}:
            raise ValueError("give a value for at least one region")
        return {key: check(item) for key, item in value.items()} if isinstance(value, dict) else check(value)

    return Annotated[Any, PlainValidator(validate)]


def _regions(value: Any) -> Any:
    keys = value if isinstance(value, list) else [value]
    if not keys or any(isinstance(key, bool) or not isinstance(key, str | int) for key in keys):
        raise ValueError("give the name or the tag of a region, or a list of them")
    return value


def _cells(value: Any) -> Any:
    if any(type(count) is not int for count in (value if isinstance(value, list) else [value])):
        raise ValueError("give a whole number, or a list of them")
    return value


def _atol(value: Any) -> Any:
    if any(
        type(atol) not in (int, float) for atol in (value.values() if isinstance(value, dict) else [value])
    ):
        raise ValueError("give a number, or a table of numbers by field")
    return value


def _option(value: Any) -> Any:
    return value if isinstance(value, bool) else _formula(value)


_AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Formula = Annotated[Any, PlainValidator(_formula)]
Coefficient = _by_region(_formula)
Tensor = _by_region(_tensor)
Velocity = _by_region(_formulas)
Regions = Annotated[Any, PlainValidator(_regions)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]


class Table(BaseModel):
    """Every table of a case file refuses unknown keys, and converts no types."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


class MeshTable(Table):
    file: str | None = None
    facets: str | None = None
    scale: float | None = Field(default=None, ge=1e-15, le=1e15)
    shape: Annotated[Literal["interval", "rectangle", "box", "disk", "ball"], _AnyCase] | None = None
    lower: Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] | None = None
    upper: Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] | None = None
    radius: float | None = None
    cells: Annotated[Any, PlainValidator(_cells)] = None
    cell_type: Annotated[str, _AnyCase] | None = None
    refine: int = Field(default=0, ge=0)
    coordinates: Annotated[Literal["cartesian", "axisymmetric"], _AnyCase] = "cartesian"
    periodic: list[Annotated[Literal["x", "y", "z"], _AnyCase]] = []


class SeriesTable(Table):
    file: str
    time: str | int | None = None
    column: str | int | None = None
    interpolation: Annotated[Literal["linear", "cubic", "previous"], _AnyCase] = "linear"
    decimal: Literal[".", ","] | None = None


class FieldTable(Table):
    degree: int = Field(default=1, ge=1, le=20)
    capacity: Coefficient = 1  # type: ignore[valid-type]
    storage: Coefficient = None  # type: ignore[valid-type]
    lumped: bool = False
    diffusion: Tensor = 1  # type: ignore[valid-type]
    cross_diffusion: dict[str, Tensor] = {}  # type: ignore[valid-type]
    velocity: Velocity = None  # type: ignore[valid-type]
    reaction: Coefficient = None  # type: ignore[valid-type]
    source: Coefficient = None  # type: ignore[valid-type]
    initial: Coefficient = None  # type: ignore[valid-type]
    exact: Coefficient = None  # type: ignore[valid-type]


class BoundaryTable(Table):
    field: str | None = None
    region: Regions = "boundary"
    type: Annotated[Literal["dirichlet", "neumann", "robin"], _AnyCase]
    value: Formula = 0
    coefficient: Formula = None


class AdaptiveTable(Table):
    rtol: float = 1e-5
    atol: Annotated[Any, PlainValidator(_atol)] = None
    max_step: float | None = None


class TimeTable(Table):
    start: float = 0.0
    end: float
    step: float | None = None
    order: int = 3
    starter: Annotated[Literal[tuple(STARTERS)], _AnyCase] = "runge-kutta"  # type: ignore[valid-type]
    scheme: Annotated[Literal["implicit", "imex"], _AnyCase] = "implicit"
    jumps: list[float] = []
    adaptive: AdaptiveTable | None = None


class SolverTable(Table):
    method: Annotated[Literal["auto", "direct", "iterative"], _AnyCase] = "auto"
    petsc_options: dict[str, Annotated[Any, PlainValidator(_option)]] = {}
    quadrature_degree: int | None = Field(default=None, ge=1, le=50)


class CertificateTable(Table):
    enabled: bool = True
    energy: bool = False


class OutputTable(Table):
    type: Annotated[Literal["xdmf", "table", "plot", "checkpoint"], _AnyCase]
    every: int | None = None
    interval: float | None = None
    times: list[float] | None = None
    errors: bool | None = None
    animation: bool | None = None


class ProbeTable(Table):
    name: Name
    point: Annotated[list[float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


class IntegralTable(Table):
    name: Name
    expression: Coefficient = None  # type: ignore[valid-type]
    region: Regions = None
    mean: bool = False


class FluxTable(Table):
    name: Name
    region: Regions = "boundary"
    field: str | None = None


class CaseFile(Table):
    """This is the whole file, with a member for each of its tables."""

    schema_version: int = Field(default=SCHEMA, alias="schema", ge=1)
    title: str | None = None
    mesh: MeshTable
    parameters: dict[str, Formula] = {}
    series: dict[str, SeriesTable] = {}
    fields: dict[str, FieldTable] = Field(min_length=1, max_length=32)
    boundary: list[BoundaryTable] = []
    time: TimeTable
    solver: SolverTable = Field(default_factory=SolverTable)
    certificate: CertificateTable = Field(default_factory=CertificateTable)
    output: list[OutputTable] = []
    probe: list[ProbeTable] = []
    integral: list[IntegralTable] = []
    flux: list[FluxTable] = []
