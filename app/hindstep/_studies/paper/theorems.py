"""Each theorem's bound over the computed norm or error."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hindstep import theory
from hindstep._case.built import BuiltCase, build_case
from hindstep._certificate.verdict import Certificate
from hindstep._observers.quantities import error_norms
from hindstep._stepping.stepper import State
from hindstep._studies.paper import figures
from hindstep._studies.paper.cases import FREQUENCY, SHAPE_NORM, case_path
from hindstep._studies.paper.report import ORDERS, Report

_BETA_MAX = 1.0  # of cos πx cos t


def theorems(report: Report) -> None:
    report.section(
        "The theorems",
        "Let L = 7ρ_k/(7 − k) and S = c_I Σ_{l<k} ‖uˡ‖ + Σ_{l=k}^{n} τ‖fˡ‖. A row passes if the bound holds "
        "at every step. The ratios set the bound at t = 1 over the largest norm for n ≥ k. "
        "The sharp bound is not the paper's: it is the one that `hindstep run` certifies.",
        2,
    )
    report.section("Theorem 3.1", "For β = β(x) ≤ 0 and any step, ‖uⁿ‖ ≤ LS/2.")
    _stability(report, "3.1", ["heat", "forced", "indicator"])
    limits = ", ".join(str(1 / theory.stability_constant(k)) for k in ORDERS)
    report.section(
        "Theorem 3.2",
        f"For |β| ≤ β\\* and τβ\\* ≤ 1/L ({limits} for k = 3, 4, 5), ‖uⁿ‖ ≤ LS exp(Lβ\\* t_{{n−k}}).",
    )
    _stability(report, "3.2", ["moving-beta"])
    _convergence(report)


def _stability(report: Report, theorem: str, names: list[str]) -> None:
    rows, panels = [], {}
    for name in names:
        case = build_case(case_path(report.folder, name), {}, MPI.COMM_SELF)
        for k in ORDERS:
            certificate = Certificate()
            steps = [
                (state.time, certificate.norm, certificate.paper_bound, certificate.bound)
                for state in case.integrator(order=k, observers=[certificate], log=None)
            ]
            times, norms, paper, sharp = np.array(steps[k - 1 :], float).T
            applies = certificate.summary().get("theorem") == theorem
            passed = applies and certificate.verdict == "holds" and (norms <= paper).all()
            ratios = (f"{bound[-1] / norms.max():.3g}" for bound in (paper, sharp))
            rows.append([name, k, *ratios, report.check(f"Theorem {theorem}, {name}, k = {k}", passed)])
            panels[f"k = {k}"] = {
                "norm": (times, norms),
                "the paper's bound": (times, paper),
                "sharp bound": (times, sharp),
            }
    report.table(["case", "k", "paper's bound over the norm", "sharp bound over the norm", "check"], rows)
    report.figure(figures.histories(panels), f"theorem-{theorem}", f"The case {names[-1]}.")


@dataclass(frozen=True)
class ErrorHistory:
    """Of the case smooth, for n ≥ k."""

    times: np.ndarray
    errors: np.ndarray
    bounds: np.ndarray
    printed_bounds: np.ndarray
    """With t_{n−k} for t_{n−k+1}."""

    @classmethod
    def of(cls, case: BuiltCase, order: int, starter: str) -> "ErrorHistory":
        norms, seen = error_norms(case.model), []

        def observe(state: State) -> None:
            seen.append((state.time, *norms()))

        case.integrator(order=order, starter=starter, observers=[observe], log=None).run()
        times, errors = np.array(seen).T
        step = float(times[1])
        bound = theory.PaperBound(order, step, errors[:order])
        truncation = step**order * SHAPE_NORM * FREQUENCY ** (order + 1) / (order + 1)
        bounds = (
            np.array([bound.general((t + lead) * truncation, _BETA_MAX, t) for t in times[:-order]])
            for lead in (step, 0)
        )
        return cls(times[order:], errors[order:], *bounds)


def _convergence(report: Report) -> None:
    report.section(
        "Theorem 3.3",
        "The error obeys Theorem 3.2, with the starting errors for the uˡ, and "
        "t_{n−k+1} τᵏ max‖∂_t^{k+1}u‖/(k + 1) for the sum over f (see the errata).",
    )
    case, rows, panels = build_case(case_path(report.folder, "smooth"), {}, MPI.COMM_SELF), [], {}
    for k in ORDERS:
        run = ErrorHistory.of(case, k, "runge-kutta")
        ratios = run.bounds / run.errors
        outcome = report.check(f"Theorem 3.3, k = {k}", np.isfinite(run.bounds).all() and ratios.min() >= 1)
        rows.append([k, f"{run.errors[-1]:.3e}", f"{ratios[-1]:.3g}", f"{ratios.min():.3g}", outcome])
        panels[f"k = {k}"] = {"error": (run.times, run.errors), "the paper's bound": (run.times, run.bounds)}
    report.table(["k", "error at t = 1", "bound over it", "least ratio of any step", "check"], rows)
    report.figure(figures.histories(panels), "theorem-3.3", "The case smooth.")
