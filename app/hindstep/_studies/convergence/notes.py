"""What a reader must know to trust the table."""

from hindstep._studies.convergence.in_time import FINER
from hindstep._studies.convergence.series import HEADS, L2, MEASURES, Series
from hindstep._studies.convergence.study import Study

_FLOORS = {
    "rounding": "rounding: the error is as small as double precision allows, and has no rate.",
    "space": "space: the error in space hides the rate. Refine the mesh, or use --against fine.",
    "time": "time: the error in time hides the rate. Use --orders 5, or a shorter time.step.",
}


def reference(study: Study) -> str:
    return {
        "exact": "the exact solution",
        "fine": f"a solution on the same mesh with steps {FINER} times shorter than the last",
        "successive": "the solution "
        + ("with half the step" if study.variable == "time" else "on the next mesh"),
    }[study.against]


def notes(study: Study) -> list[str]:
    time, steps, series = study.tables.time, study.steps, study.series
    lines = [f"Errors are measured against {reference(study)}."]
    if study.space_error is not None:
        lines.append(
            f"Against the exact solution, the error in space ({study.space_error:.1e} in L²) "
            "would hide the order; --against exact shows it."
        )
    if study.settled:
        lines.append("The initial value comes from a run before the start, so that no initial layer forms.")
    if time.starter == "exact" and study.variable == "time" and study.against != "exact":
        lines.append("The starting values are Runge–Kutta's: exact ones would bring in the error in space.")
    if time.adaptive:
        lines.append(f"The case is adaptive; it is studied with fixed steps from {steps.longest:.6g}.")
    elif time.step and abs(steps.longest - time.step) > 1e-9 * time.step:
        lines.append(f"The step {time.step:.6g} became {steps.longest:.6g}, so that enough equal steps fit.")
    if len(steps.grids) > 1:
        lines.append("The steps between each two jumps are equal; the table has the longest.")
    if study.variable == "space" and any(each.levels[0].step < steps.longest for each in series):
        lines.append("The step was shortened to lower the error in time.")
    if len(study.tables.fields) > 1:
        lines.append("The norms are of all fields together; the CSV file has each field's L² error too.")
    lines += [text for floor, text in _FLOORS.items() if any(floor in each.floors for each in series)]
    for each in series:
        if slow := [HEADS[measure] for measure in MEASURES if _excess(each, measure) < -0.5]:
            lines.append(
                f"{each.name} falls short of its order ({', '.join(slow)}): "
                "the solution is not smooth enough, or the levels are too coarse."
            )
        if _excess(each, L2) > 1.5:
            lines.append(
                f"{each.name} has a last rate far above its order: "
                "the levels may be too coarse, or the runs unstable."
            )
    return lines


def _excess(series: Series, measure: int) -> float:
    """Of the last rate over the method's order."""
    rates = [entry.rate for entry in series.entries(measure) if entry.rate is not None]
    return rates[-1] - series.expected(measure) if rates else 0.0
