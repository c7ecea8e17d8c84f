"""hindstep paper, against the values of docs/theory.md."""

import re
from fractions import Fraction

import pytest
from matplotlib.image import imread

from hindstep import theory
from hindstep._cli.main import main
from hindstep._studies.paper import lemmas, reproduce
from support import hindstep


def table(report, title):
    """The rows of the first table under a heading."""
    section = re.split(r"\n#+ ", report.split(f"# {title}\n")[1])[0]
    return [line[2:-2].split(" | ") for line in section.splitlines() if line.startswith("| ")][2:]


@pytest.mark.slow
def test_report_reproduces_the_paper(tmp_path):
    done = hindstep("paper", "-o", tmp_path, ranks=2)
    assert done.stdout.count("checks passed") == 1
    report = (tmp_path / "report.md").read_text()
    assert "FAILED" not in report
    assert f"All {report.count('| passed |')} checks passed" in report
    pictures = re.findall(r"!\[.*\]\((.*)\)", report)
    assert len(pictures) == 8
    assert all(imread(tmp_path / each).std() > 0.05 for each in pictures)

    assert table(report, "Table 1: the BDF kernels")[2][2] == "25/12, -23/12, 13/12, -1/4"
    assert table(report, "σ_5 in Lemma 2.4")[0][:4] == ["0.4776", "0.37109195", "0.4000", "23"]
    assert "1594080/137^3, 147221040/137^4 | 468000/137^3, -36330000/137^4" in report
    assert table(report, "The starting effect for k = 3")[0][:2] == ["1/11", "2/11"]
    growth = [float(row[2]) for row in table(report, r"Theorem 3.2 means |β| ≤ β\*")]
    assert growth == pytest.approx([1e28, 1e65], rel=0.2)
    for title in ("Orders with smooth data", "Orders with data in L² only"):
        assert [float(row[3]) for row in table(report, title)[3::4]] == pytest.approx([3, 4, 5], abs=0.2)
    heat = [row for row in table(report, "Theorem 3.1") if row[0] != "forced"]
    assert [float(row[2]) for row in heat] == pytest.approx([1.06, 1.14, 1.69, 1.65, 2.41, 7.01], rel=0.04)
    assert all(1 <= float(row[3]) <= 1.1 for row in heat)

    assert main(["paper", "-o", str(tmp_path)]) == 2
    assert (tmp_path / "report.md").read_text() == report


def test_failed_check_is_shown_and_fails_the_command(tmp_path, monkeypatch, capfd):
    kernels = theory.bdf_kernels
    monkeypatch.setattr(theory, "bdf_kernels", lambda k: (Fraction(2),) if k == 4 else kernels(k))
    monkeypatch.setattr(reproduce, "CHAPTERS", [lemmas.kernels])
    assert main(["paper", "-o", str(tmp_path)]) == 1
    assert "1 of 4 checks FAILED: Table 1, k = 4" in capfd.readouterr().err
    rows = table((tmp_path / "report.md").read_text(), "Table 1: the BDF kernels")
    assert [row[-1] for row in rows] == ["passed", "passed", "**FAILED**", "passed"]
