"""One benchmark run, as every contestant is given it, and the line that each answers with.

The problem is u_t − εΔu = reaction + f on the unit square or cube, with a known solution:

    steady      (1 + x)u         u = cos(2πt) Π sin(πx_i)
    moving      (1 + x)cos(t)u   the same
    gaussian    (1 + x)u         a Gaussian that crosses the domain, so that f does not separate
    allen-cahn  u − u³           no source: an ellipse relaxes, and the truth is a fine-step run
"""

import json
import os
import sys
from dataclasses import asdict, dataclass

os.environ.setdefault("OMP_NUM_THREADS", "1")  # every contestant inherits it


@dataclass(frozen=True)
class Setting:
    kind: str = "steady"
    dimension: int = 2
    cells: int = 256
    degree: int = 2
    order: int = 5
    step: float = 0.01
    end: float = 1.0
    diffusion: float = 0.1
    method: str = ""
    """Each contestant's own choice of solver or scheme."""
    tolerance: float = 0.0
    """Of adaptive steps; 0 for equal ones."""
    truth: str = ""
    """For allen-cahn, a file with the values to compare with. A run that finds none writes it."""

    @property
    def steps(self) -> int:
        return round(self.end / self.step)

    def argument(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def given(cls) -> "Setting":
        return cls(**json.loads(sys.argv[1]))


def weights(order: int) -> list[float]:
    """Σ_m ∇ᵐ/m written out, for uⁿ, uⁿ⁻¹, …"""
    total, difference = [0.0] * (order + 1), [1.0] + [0.0] * order
    for m in range(1, order + 1):
        difference = [a - b for a, b in zip(difference, [0.0, *difference[:-1]], strict=True)]
        total = [a + b / m for a, b in zip(total, difference, strict=True)]
    return total


def answer(*, error: float, seconds: float, step_seconds: float, **more: object) -> None:
    """`seconds` runs from after the imports to the last step; the final error is not timed."""
    print(json.dumps({"error": error, "seconds": seconds, "step_seconds": step_seconds, **more}))
