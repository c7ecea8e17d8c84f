"""The experiments that the paper lacks: its orders and its DOC form, by finite elements."""

import numpy as np
from mpi4py import MPI

from hindstep._case.built import build_case
from hindstep._studies.convergence import tables
from hindstep._studies.convergence.notes import reference
from hindstep._studies.convergence.plot import as_figure
from hindstep._studies.convergence.series import L2, LARGEST
from hindstep._studies.convergence.study import Study
from hindstep._studies.paper.cases import FIELDS, case_path, write_cases
from hindstep._studies.paper.report import CASES, ORDERS, Report

_NEAR = 0.2


def experiments(report: Report) -> None:
    write_cases(report.folder)
    report.section(
        "Experiments",
        "The paper has none. These are on (0, 1) with 64 cells and ε = 0.1, up to t = 1, from a Runge–Kutta "
        f"start. The step is 0.01 where no other is given. The case files are in `{CASES}/`.",
        2,
    )
    rows = [
        [name, ", ".join(f"{key} `{value}`" for key, value in keys.items())] for name, keys in FIELDS.items()
    ]
    report.table(["case", "data"], rows)
    _doc_form(report)
    report.section(
        "Orders with smooth data",
        f"An order passes if its last rates in L², at the end and over all steps, are within {_NEAR} of k.",
    )
    _orders(report, "smooth", 1 / 20, [L2, LARGEST])
    report.section(
        "Orders with data in L² only",
        f"An order passes if its last rate in L² at the end is within {_NEAR} of k. The maximum over time "
        "cannot keep the order: the solution is not smooth at t = 0.",
    )
    _orders(report, "indicator", 1 / 32, [L2])


def _doc_form(report: Report) -> None:
    report.section(
        "The DOC form",
        "Convolving the scheme with θ gives an equivalent one, on which the proofs rest. Both advance the "
        "case smooth.",
    )
    case, rows = build_case(case_path(report.folder, "smooth"), {}, MPI.COMM_SELF), []
    for k in ORDERS:
        bdf, doc = (
            np.array([state.u.x.array.copy() for state in case.integrator(order=k, scheme=scheme, log=None)])
            for scheme in ("implicit", "doc")
        )
        apart = abs(bdf - doc).max() / abs(bdf).max()
        rows.append([k, f"{apart:.1e}", report.check(f"the DOC form, k = {k}", apart < 1e-11)])
    report.table(["k", "largest relative difference from BDF", "check"], rows)


def _orders(report: Report, name: str, step: float, measures: list[int]) -> None:
    study = Study(case_path(report.folder, name), {"time.step": step}, MPI.COMM_SELF, orders=ORDERS)
    study.run(lambda remark: None)
    rows = []
    for series in study.series:
        *coarser, last = tables.cells(series)
        rates = [series.entries(measure)[-1].rate for measure in measures]
        passed = all(rate is not None and abs(rate - series.order) <= _NEAR for rate in rates)
        rows += [[*row, ""] for row in coarser]
        rows.append([*last, report.check(f"order {series.order}, {name}", passed)])
    report.table([*tables.heads(study), "check"], rows)
    report.figure(as_figure(study), f"orders-{name}", f"The case {name}, against {reference(study)}.")
