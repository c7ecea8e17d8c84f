"""The whole report, computed on one rank."""

from collections.abc import Callable
from pathlib import Path

from hindstep._errors import SolveError
from hindstep._studies.paper.errata import errata
from hindstep._studies.paper.experiments import experiments
from hindstep._studies.paper.lemmas import kernels, lemmas
from hindstep._studies.paper.report import REPORT, Report
from hindstep._studies.paper.theorems import theorems

PARTS = (kernels, lemmas, experiments, theorems, errata)


def reproduce(folder: Path, say: Callable[[str], None]) -> None:
    """The report is written also when a check fails."""
    report = Report(folder)
    for part in PARTS:
        say(f"the {part.__name__}")
        try:
            part(report)
        except SolveError as error:
            report.text(f"{report.check(f'the {part.__name__} did not finish', False)}: {error}")
    report.write()
    outcome = f"{report.verdict} Read {(folder / REPORT).resolve()}"
    if report.failures:
        raise SolveError(outcome)
    say(outcome)
