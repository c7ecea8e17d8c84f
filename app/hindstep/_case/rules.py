"""What the keys of a case must satisfy together. All of it is checked before a mesh is made."""

from collections import Counter

from hindstep._case.petsc_options import check_petsc_options
from hindstep._case.schema import CaseFile, MeshTable, OutputTable
from hindstep._case.timing import checked_plan
from hindstep._certificate.certificate import Certifier
from hindstep._errors import InputError, located, suggestion
from hindstep._expressions.syntax import identifier, is_name
from hindstep._expressions.vocabulary import RESERVED
from hindstep._observers.schedule import Schedule
from hindstep._observers.table import STEP_COLUMNS
from hindstep._stepping.plan import Plan


def check_rules(case: CaseFile) -> None:
    """Raise an `InputError` for the first rule that a case breaks."""
    _check_mesh(case.mesh)
    _check_names(case)
    plan = checked_plan(case)
    _check_fields(case)
    _check_boundaries(case)
    _check_interfaces(case)
    _check_sources_and_fluxes(case)
    _check_outputs(case, plan)
    _check_columns(case)
    check_petsc_options(case.solver.petsc_options)


def schedule_of(output: OutputTable) -> Schedule:
    return Schedule(output.every, output.interval, output.times)


def field_named(case: CaseFile, name: str | None) -> str:
    """Return the field that the key `field` names. It may be left out if the case has only one."""
    if name is None and len(case.fields) > 1:
        raise InputError(
            f"there are several fields. Say which, with field = one of {', '.join(case.fields)}."
        )
    if name is not None and name not in case.fields:
        raise InputError(f"no field '{name}'. {suggestion(name, case.fields)}")
    return next(iter(case.fields)) if name is None else name


def is_word(value: object, word: str) -> bool:
    """Return whether a key's value is a special word, such as "exact", in any letter case."""
    return isinstance(value, str) and value.strip().lower() == word


def _check_mesh(mesh: MeshTable) -> None:
    if (mesh.file is None) == (mesh.shape is None):
        raise InputError("mesh: give either file or shape.")
    if mesh.shape is None:
        meaningless = ["lower", "upper", "radius", "cells", "cell_type"]
    elif mesh.shape in ("disk", "ball"):
        meaningless = ["facets", "scale", "lower", "upper"]
    else:
        meaningless = ["facets", "scale", "radius"]
    for key in meaningless:
        if getattr(mesh, key) is not None:
            remedy = "Remove it." if mesh.shape else "Remove it; mesh.refine makes a mesh from a file finer."
            raise InputError(f"mesh.{key}: it has no meaning for a {mesh.shape or 'file'}. {remedy}")


def _check_names(case: CaseFile) -> None:
    taken = dict.fromkeys(RESERVED, "a built-in name")
    for section in ("fields", "parameters", "series", "switches"):
        for name in getattr(case, section):
            if not is_name(name):
                raise InputError(
                    f"{section}.{name}: a name is a letter, then letters, digits or _. Rename it."
                )
            if identifier(name) in taken:
                raise InputError(f"{section}.{name}: it is {taken[identifier(name)]} already. Rename it.")
            taken[identifier(name)] = f"a name under [{section}]"


def _check_fields(case: CaseFile) -> None:
    without_exact = [name for name, field in case.fields.items() if field.exact is None]
    if without_exact and len(without_exact) < len(case.fields):
        raise InputError(
            f"fields.{without_exact[0]}.exact: other fields have one. Give it for all fields, or none."
        )
    if without_exact and case.time.starter == "exact":
        raise InputError(
            f"time.starter: the exact starter needs fields.{without_exact[0]}.exact. "
            "Give it, or use runge-kutta."
        )
    for name, field in case.fields.items():
        if is_word(field.source, "manufactured") and without_exact:
            raise InputError(
                f"fields.{name}.source: a manufactured source needs fields.{name}.exact. Give it."
            )
        if field.storage is not None and "capacity" in field.model_fields_set:
            raise InputError(
                f"fields.{name}.storage: it takes the place of capacity, which is its derivative. "
                "Give only one of the two."
            )
        if field.stabilisation != "none" and field.velocity is None:
            raise InputError(
                f"fields.{name}.stabilisation: it needs a velocity. Give one, or remove this key."
            )
        for other in field.cross_diffusion:
            with located(f"fields.{name}.cross_diffusion"):
                field_named(case, other)


def _check_boundaries(case: CaseFile) -> None:
    for index, table in enumerate(case.boundary):
        with located(f"boundary[{index}].field"):
            name = field_named(case, table.field)
        if (table.type == "robin") != (table.coefficient is not None):
            raise InputError(
                f"boundary[{index}].coefficient: give it for a Robin condition, and for no other."
            )
        if table.total is not None and (table.type != "neumann" or table.value != 0):
            raise InputError(
                f"boundary[{index}].total: it takes the place of the value of a Neumann condition. "
                'Give type = "neumann" and no value; a Robin condition can be added by a second table.'
            )
        if is_word(table.value, "exact") and case.fields[name].exact is None:
            raise InputError(f'boundary[{index}].value: "exact" needs fields.{name}.exact. Give it.')


def _check_interfaces(case: CaseFile) -> None:
    for index, table in enumerate(case.interface):
        with located(f"interface[{index}].field"):
            field_named(case, table.field)
        if table.resistance is not None and table.conductance is not None:
            raise InputError(f"interface[{index}].conductance: it is 1/resistance. Give only one of the two.")
        if table.resistance is None and table.conductance is None and table.partition is None:
            raise InputError(
                f"interface[{index}]: give its resistance, its conductance or its partition. "
                "For perfect contact, give resistance = 0."
            )


def _check_sources_and_fluxes(case: CaseFile) -> None:
    for index, source in enumerate(case.source):
        with located(f"source[{index}].field"):
            field_named(case, source.field)
    for index, flux in enumerate(case.flux):
        if flux.between is not None and flux.region != "boundary":
            raise InputError(
                f"flux[{index}].between: it takes the place of region. Give only one of the two."
            )


def _check_outputs(case: CaseFile, plan: Plan) -> None:
    for index, table in enumerate(case.output):
        with located(f"output[{index}]"):
            schedule_of(table).check(plan)
            if table.type in (earlier.type for earlier in case.output[:index]):
                raise InputError(f"there is an output of type {table.type} already. Merge the two.")
            for key, owner in (("errors", "table"), ("animation", "plot"), ("cut", "plot")):
                if getattr(table, key) is not None and table.type != owner:
                    raise InputError(f"{key}: only an output of type {owner} has it. Remove it.")
            if table.errors and any(field.exact is None for field in case.fields.values()):
                raise InputError("errors: they need the exact solution. Give exact for each field.")


def _check_columns(case: CaseFile) -> None:
    keys = ("integral", "min", "max", "l2_error", "storage_rate", "production")
    columns = [
        *STEP_COLUMNS,
        *Certifier.columns,
        *(f"{field}.{key}" for field in case.fields for key in keys),
    ]
    if any(flux.cumulative for flux in case.flux):
        columns += [f"{field}.{key}" for field in case.fields for key in ("stored", "produced")]
    columns += [f"{extreme.name}.{key}" for extreme in case.extreme for key in ("min", "max")]
    columns += [f"{probe.name}.{field}" for probe in case.probe for field in case.fields]
    columns += [integral.name for integral in case.integral] + [flux.name for flux in case.flux]
    name, count = Counter(columns).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"history.csv would have two columns '{name}'. Rename a probe, an integral, a flux or an extreme."
        )
