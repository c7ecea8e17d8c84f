"""Compute the whole report, on one rank."""

from collections.abc import Callable
from pathlib import Path

from hindstep._errors import SolveError
from hindstep._studies.paper.errata import errata
from hindstep._studies.paper.experiments import experiments
from hindstep._studies.paper.lemmas import kernels, lemmas
from hindstep._studies.paper.report import REPORT, Report
from hindstep._studies.paper.theorems import theorems

# Each function adds a chapter to the report. The user sees its name in the messages.
CHAPTERS = (kernels, lemmas, experiments, theorems, errata)


def reproduce(folder: Path, say: Callable[[str], None]) -> None:
    """Write the report into `folder`, and pass messages on the progress to `say`.

    Raise a SolveError if a check fails. The report is written in that case too.
    """
    report = Report(folder)
    for chapter in CHAPTERS:
        say(f"the {chapter.__name__}")
        try:
            chapter(report)
        except SolveError as error:
            failed = report.check(f"the {chapter.__name__} did not finish", passed=False)
            report.add_text(f"{failed}: {error}")
    report.write()
    outcome = f"{report.verdict} Read {(folder / REPORT).resolve()}"
    if report.failures:
        raise SolveError(outcome)
    say(outcome)
