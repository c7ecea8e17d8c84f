"""The certificate as users see it."""

import math
from time import perf_counter
from typing import Any

from hindstep._algebra.linear_system import LinearSystem
from hindstep._certificate.energy import EnergyIdentity
from hindstep._certificate.hypotheses import NotApplicable
from hindstep._certificate.proof import Proof, Row
from hindstep._errors import SolveError
from hindstep._io.checkpoint import Saved
from hindstep._observers.observer import Observer
from hindstep._stepping.stepper import State, Stepper

ASSUMES = (
    "It bounds the discrete solution, not its error, in the L² norm weighted by the capacity. "
    "It is computed in floating point, and takes a direct solve as exact."
)


class Certificate(Observer):
    """Proves a bound of ‖uⁿ‖ as the run goes, and checks the solution against it.

    After each step `norm`, `bound` and `paper_bound` hold that step's values, or None where there
    is none. With `energy`, the exact energy identity is evaluated too.
    """

    _key = "certificate"

    def __init__(self, *, energy: bool = False) -> None:
        self._wants_energy = energy
        self._proof: Proof | None = None
        self._energy: EnergyIdentity | None = None
        self._rows: dict[float, Row] = {}
        self._facts: dict[str, Any] = {
            "verdict": "not applicable",
            "reason": "no step was taken",
            "segments": 0,
        }
        self._stretch, self._seconds = -1, 0.0
        self.norm: float | None = None
        self.bound: float | None = None
        self.paper_bound: float | None = None

    @property
    def verdict(self) -> str:
        """ "holds", "violated" or "not applicable"."""
        return self._facts["verdict"]

    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        facts = self._facts | {"bound": self.bound, "paper_bound": self.paper_bound, "norm": self.norm}
        if self._proof is not None:
            proof = self._proof
            facts |= {
                "theorem": None if self.paper_bound is None else proof.theorem,
                "beta_max": proof.beta_max,
                "step_limit": _finite(proof.step_limit),
                "largest_step": _finite(proof.largest_step),
                "assumes": ASSUMES,
            }
        return facts | {"energy_residual": self._energy and self._energy.residual, "seconds": self._seconds}

    def _attach(self, stepper: Stepper, saved: Saved | None) -> None:
        self._stepper, self._system = stepper, stepper.system
        self._facts = dict(saved.record["facts"]) if saved else {"verdict": "holds", "segments": 0}
        self._proof, self._energy, self._stretch = None, None, saved.record["stretch"] if saved else -1
        self._seconds, self._obstacle = 0.0, (-1, "")
        stepper.listeners.append(self._step)
        system = stepper.system
        if (
            self._wants_energy
            and isinstance(system, LinearSystem)
            and system.mass.steady
            and not system.extrapolates
        ):
            self._energy = EnergyIdentity(stepper, system, saved)
        if saved:
            self.norm, self.bound, self.paper_bound = saved.record["last"]
            if "proof" not in saved.record:
                return
        try:
            self._proof = Proof(stepper, saved)
        except (NotApplicable, SolveError) as reason:
            self._give_up(str(reason))
            return
        if saved:
            self._proof.resume()
        stepper.tell(f"certificate: {self._outlook(self._proof)}")

    def __call__(self, state: State) -> None:
        stretch, row = self._stepper.stretch, self._rows.pop(state.time, None)
        if self._obstacle[0] == stretch:
            self._give_up(self._obstacle[1])
            row = None
        if row is None:
            self.norm = self.bound = self.paper_bound = None
            return
        self.norm, self.bound, self.paper_bound = row.norm, row.bound, _finite(row.paper_bound)
        self._facts["largest_norm"] = max(self._facts.get("largest_norm", 0), row.norm)
        if self._stretch != self._stepper.stretch:
            self._stretch = self._stepper.stretch
            self._facts["segments"] += 1
        if row.violated and self.verdict != "violated":
            reason = (
                f"at step {state.step}, t = {state.time:g}, the norm {row.norm:.12g} "
                f"exceeds its bound {min(row.bound, row.paper_bound):.12g}"
            )
            self._facts |= {"verdict": "violated", "reason": reason}
            self._stepper.tell(f"certificate: VIOLATED: {reason}")
        if self._stepper.caught_up:
            self._rows.clear()

    def _step(self) -> None:
        began = perf_counter()
        self._prove_step()
        self._seconds += perf_counter() - began

    def _prove_step(self) -> None:
        if self._stepper.system is not self._system:
            self._energy, self._system = None, self._stepper.system
            self._give_up("data were changed between steps")
        if self._energy is not None:
            self._energy.step()
        if self._proof is not None and self._obstacle[0] != self._stepper.stretch:
            try:
                self._rows |= self._proof.step()
            except NotApplicable as reason:  # final only if these steps are accepted
                self._obstacle = self._stepper.stretch, str(reason)

    def _give_up(self, reason: str) -> None:
        self._proof = None
        if self.verdict == "holds":
            self._facts |= {"verdict": "not applicable", "reason": reason}
            self._stepper.tell(f"certificate: not applicable: {reason}")

    def _outlook(self, proof: Proof) -> str:
        plan, step = self._stepper.plan, self._stepper.history.grid.step
        sharp = "any step" if math.isinf(proof.largest_step) else f"steps under {proof.largest_step:.4g}"
        if plan.order < 3:
            paper = "the paper's theorems are for orders 3 to 5"
        elif math.isinf(proof.step_limit):
            paper = f"the paper's Theorem {proof.theorem} has no step limit"
        else:
            paper = f"the paper's Theorem {proof.theorem} has the step limit {proof.step_limit:.4g}"
            paper += (
                ", so only the sharp bound stands" if step > proof.step_limit and not plan.adaptive else ""
            )
        pieces = (
            "; it runs segment by segment, from each one's starting values"
            if plan.adaptive or plan.jumps
            else ""
        )
        return f"β* = {proof.beta_max:.4g}; {sharp} can be certified; {paper}{pieces}"

    def _save(self) -> Saved:
        record = {
            "facts": self._facts,
            "stretch": self._stretch,
            "last": [self.norm, self.bound, self.paper_bound],
        }
        if self._proof is not None:
            record["proof"] = self._proof.save()
        if self._energy is None:
            return Saved(record)
        return Saved(record | {"energy": self._energy.save()}, self._energy.terms)


class CertificateColumns:
    columns = ("norm", "bound", "paper_bound")

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate

    def values(self, stepper: Stepper, time: float) -> list[float | None]:
        """The bounds are for the steps, not for what is interpolated between them."""
        at_step = time == stepper.state.time
        return [getattr(self._certificate, name) if at_step else None for name in self.columns]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
