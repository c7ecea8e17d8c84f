"""A Markdown report that remembers which of its checks failed."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hindstep._job.folder import write_whole
from hindstep._studies.pictures import save

RESULTS = REPORT, FIGURES, CASES = "report.md", "paper-figures", "paper-cases"
ORDERS = (3, 4, 5)

_HEAD = """\
# A new discrete energy technique for multi-step backward difference formulas

The results of H.-L. Liao, T. Tang and T. Zhou (CSIAM Trans. Appl. Math. 3, 2022; arXiv:2102.04644),
computed again by `hindstep paper`. The problem is u_t − εΔu = β(x,t)u + f with u = 0 on the boundary.
With the step τ and ∇uⁿ = uⁿ − uⁿ⁻¹, BDF-k replaces u_t by Σ b_j ∇uⁿ⁻ʲ/τ. Norms are those of L²."""


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder, self.checks = folder, 0
        self.failures: list[str] = []
        self._blocks: list[str] = []

    def section(self, title: str, text: str = "", level: int = 3) -> None:
        self._blocks += [f"{'#' * level} {title}", text]

    def text(self, text: str) -> None:
        self._blocks.append(text)

    def check(self, what: str, passed: object) -> str:
        """The cell that shows the outcome."""
        self.checks += 1
        if not passed:
            self.failures.append(what)
        return "passed" if passed else "**FAILED**"

    def table(self, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [heads, ["---"] * len(heads), *rows]
        cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
        self._blocks.append("\n".join(f"| {' | '.join(line)} |" for line in cells))

    def figure(self, figure: Figure, name: str, caption: str) -> None:
        save(figure, self.folder / FIGURES / f"{name}.png")
        self._blocks += [f"![{name}]({FIGURES}/{name}.png)", f"*{caption}*"]

    @property
    def verdict(self) -> str:
        if self.failures:
            return f"{len(self.failures)} of {self.checks} checks FAILED: {'; '.join(self.failures)}."
        return f"All {self.checks} checks passed."

    def write(self) -> None:
        blocks = filter(None, [_HEAD, f"**{self.verdict}**", *self._blocks])
        write_whole(self.folder / REPORT, "\n\n".join(blocks) + "\n")


def listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))


def complexes(values: Iterable[complex]) -> str:
    return listed(f"{z.real:.6f}" + (f"{z.imag:+.6f}i" if abs(z.imag) > 1e-12 else "") for z in values)
