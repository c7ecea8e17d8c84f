"""A study as a table: for the terminal, as CSV, and in LaTeX."""

import csv
import io
import unicodedata
from collections.abc import Callable

from hindstep._studies.convergence.notes import reference
from hindstep._studies.convergence.series import HEADS, MEASURES, Series
from hindstep._studies.convergence.study import Study

_PREFIXES = ("", "h1_", "max_")
_LATEX_HEADS = (r"$\|e^N\|$", r"$\|\nabla e^N\|$", r"$\max_n \|e^n\|$")
_LATEX_WORDS = {"order": "$k$", "degree": "$p$", "step": r"$\tau$", "h": "$h$"}
_ESCAPES = {each: f"\\{each}" for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_csv(study: Study) -> str:
    fields = list(study.tables.fields)
    prefixes = [*_PREFIXES, *(f"{name}." for name in fields if len(fields) > 1)]
    rows = []
    for series in study.series:
        columns = [series.entries(measure) for measure in range(len(prefixes))]
        for level, *entries in zip(series.levels, *columns, strict=True):
            row = {"order": series.order, "step": level.step}
            for prefix, entry in zip(prefixes, entries, strict=True):
                row |= {prefix + key: value for key, value in vars(entry).items()}
            sizes = {"degree": series.degree, "h": level.h, "dofs": level.dofs, "against": study.against}
            rows.append(row | sizes)
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def heads(study: Study, errors: tuple[str, ...] = HEADS) -> list[str]:
    first = ["order", "step"] if study.variable == "time" else ["order", "step", "degree", "h", "unknowns"]
    return [*first, *(each for error in errors for each in (error, "rate"))]


def cells(series: Series, number: Callable[[float, str], str] = format) -> list[list[str]]:
    """A floor's name stands where the rate would."""
    rows = []
    for level, *entries in zip(series.levels, *map(series.entries, MEASURES), strict=True):
        row = [str(series.order), number(level.step, ".4g")]
        if series.variable == "space":
            row += [series.degree, number(level.h, ".4g"), str(level.dofs)]
        for entry in entries:
            row += [
                number(entry.error, ".3e"),
                entry.floor if entry.rate is None else number(entry.rate, ".2f"),
            ]
        rows.append(row)
    return rows


def as_text(study: Study) -> str:
    blocks = [[heads(study)], *map(cells, study.series)]
    widths = [max(map(len, column)) for column in zip(*(row for rows in blocks for row in rows), strict=True)]
    texts = ["\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows) for rows in blocks]
    return texts[0] + "\n" + "\n\n".join(texts[1:])


def as_latex(study: Study, name: str) -> str:
    head = [_LATEX_WORDS.get(each, each) for each in heads(study, _LATEX_HEADS)]
    blocks = [[head], *(cells(series, _latex_number) for series in study.series)]
    body = "    \\midrule\n".join("".join(f"    {' & '.join(row)} \\\\\n" for row in rows) for rows in blocks)
    caption = (
        f"{_escaped(study.tables.title or name).rstrip('.')}. "
        f"Convergence in {study.variable} of BDF-$k$, in $L^2$ norms, against {reference(study)}."
    )
    if any(each.floors for each in study.series):
        caption += " A word in place of a rate names the source of error that hides it."
    return (
        "% Needs \\usepackage{booktabs}.\n"
        f"\\begin{{table}}\n  \\centering\n  \\caption{{{caption}}}\n"
        f"  \\begin{{tabular}}{{{'r' * len(head)}}}\n    \\toprule\n{body}    \\bottomrule\n"
        "  \\end{tabular}\n\\end{table}\n"
    )


def _latex_number(value: float, style: str) -> str:
    digits, _, exponent = format(value, style).partition("e")
    return rf"${digits}\times10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _escaped(text: str) -> str:
    def character(each: str) -> str:
        if "α" <= each <= "ω" and each not in "ος":  # pdfLaTeX has Greek letters only in formulas
            return f"$\\{unicodedata.name(each).split()[-1].lower().replace('lamda', 'lambda')}$"
        return _ESCAPES.get(each, each if each.isprintable() else " ")

    return " ".join("".join(map(character, text)).split())
