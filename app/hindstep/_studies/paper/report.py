"""Assemble the Markdown report, and keep count of the checks in it."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hindstep._job.folder import write_atomically
from hindstep._studies.pictures import save

REPORT = "report.md"
FIGURES = "paper-figures"
CASES = "paper-cases"
RESULTS = (REPORT, FIGURES, CASES)
ORDERS = (3, 4, 5)
_NEGLIGIBLE_IMAGINARY_PART = 1e-12

_HEAD = """\
# A new discrete energy technique for multi-step backward difference formulas

The results of H.-L. Liao, T. Tang and T. Zhou (CSIAM Trans. Appl. Math. 3, 2022; arXiv:2102.04644),
computed again by `hindstep paper`. The problem is u_t − εΔu = β(x,t)u + f with u = 0 on the boundary.
With the step τ and ∇uⁿ = uⁿ − uⁿ⁻¹, BDF-k replaces u_t by Σ b_j ∇uⁿ⁻ʲ/τ. Norms are those of L²."""


class Report:
    """A Markdown report, to be written into `folder`, that remembers which of its checks failed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.check_count = 0
        self.failures: list[str] = []
        self._blocks: list[str] = []

    def add_section(self, title: str, text: str = "", level: int = 3) -> None:
        self._blocks += [f"{'#' * level} {title}", text]

    def add_text(self, text: str) -> None:
        self._blocks.append(text)

    def check(self, what: str, passed: object) -> str:
        """Record the outcome of the check named `what`, and return the text that shows it in a table."""
        self.check_count += 1
        if not passed:
            self.failures.append(what)
        return "passed" if passed else "**FAILED**"

    def add_table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rule = ["---"] * len(headings)
        self._blocks.append("\n".join(map(_format_row, [headings, rule, *rows])))

    def add_figure(self, figure: Figure, name: str, caption: str) -> None:
        """Save a figure as a PNG file, and show it in the report above its caption."""
        save(figure, self.folder / FIGURES / f"{name}.png")
        self._blocks += [f"![{name}]({FIGURES}/{name}.png)", f"*{caption}*"]

    @property
    def verdict(self) -> str:
        """Return a sentence that counts the checks and names those that failed."""
        if self.failures:
            return f"{len(self.failures)} of {self.check_count} checks FAILED: {'; '.join(self.failures)}."
        return f"All {self.check_count} checks passed."

    def write(self) -> None:
        """Write the report's file, with the verdict before the first section."""
        blocks = filter(None, [_HEAD, f"**{self.verdict}**", *self._blocks])
        write_atomically(self.folder / REPORT, "\n\n".join(blocks) + "\n")


def _format_row(row: Sequence[object]) -> str:
    cells = [str(cell).replace("|", "\\|") for cell in row]
    return f"| {' | '.join(cells)} |"


def format_list(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))


def format_complex_list(values: Iterable[complex]) -> str:
    return format_list(map(_format_complex, values))


def _format_complex(z: complex) -> str:
    """Return a number to six decimals, without an imaginary part that is only rounding error."""
    imaginary = f"{z.imag:+.6f}i" if abs(z.imag) > _NEGLIGIBLE_IMAGINARY_PART else ""
    return f"{z.real:.6f}{imaginary}"
