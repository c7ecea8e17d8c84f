"""hindstep converge, against known orders, closed forms and single runs."""

import csv
import math
import re
import tracemalloc

import numpy as np
import pytest
from matplotlib.image import imread
from mpi4py import MPI

from hindstep import load_case
from hindstep._cli.main import main
from hindstep._observers.functionals import error_norms
from hindstep._studies import pictures
from hindstep._studies.convergence.study import Study
from support import EXAMPLES, hindstep

MANUFACTURED = EXAMPLES / "manufactured.toml"
RATES = ("rate", "h1_rate", "max_rate")

# Its numbers are constants of the compiled forms, so that all tests share these.
WAVE = """
[mesh]
shape = "interval"
cells = 4
[parameters]
k = 2
w = 3
[fields.u]
diffusion = 0.1
reaction = "(1 + x) * u"
source = "manufactured"
exact = "cos(w*t + 1) * sin(k*x + 1)"
[[boundary]]
type = "dirichlet"
value = "exact"
[time]
end = 1
step = 0.05
"""

SWITCH = """
[mesh]
shape = "interval"
cells = 4
[parameters]
rate = -4
on = 0.3183
[fields.u]
reaction = "rate * u"
source = "where(t > on, 1, 0)"
initial = 1
[time]
end = 1
step = 0.05
jumps = [0.3183]
"""

PAIR = """
[mesh]
shape = "interval"
cells = 8
[fields.a]
diffusion = 0.1
reaction = "-a*b"
initial = "1 + cos(pi*x)"
[fields.b]
degree = 2
diffusion = 0.1
reaction = "a*b - b"
initial = "2 - cos(pi*x)"
[time]
end = 0.5
step = 0.02
"""


def rows_in(folder):
    with (folder / "convergence.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def numbers(rows, column, **where):
    chosen = [row for row in rows if all(row[key] == str(value) for key, value in where.items())]
    assert chosen
    return [float(row[column]) for row in chosen if row[column]]


@pytest.fixture
def converge(tmp_path, capfd, monkeypatch):
    """Gives the rows, and what was printed. Rendering is slow, and is left out unless it is asked for."""
    save = pictures.save

    def run(case, *arguments, settings=(), expect=0, draw=False):
        monkeypatch.setattr(pictures, "save", save if draw else lambda figure, path: None)
        if isinstance(case, str):
            (tmp_path / "case.toml").write_text(case)
            case = tmp_path / "case.toml"
        sets = [f"--set={each}" for each in settings]
        code = main(["converge", str(case), "-o", str(tmp_path / "out"), *arguments, *sets])
        printed = "".join(capfd.readouterr())
        assert code == expect, printed
        return rows_in(tmp_path / "out") if (tmp_path / "out").exists() else None, printed

    return run


@pytest.mark.slow
def test_packaged_example_gives_orders_3_4_5(tmp_path):
    done = hindstep("converge", MANUFACTURED, "--orders", "3,4,5", cwd=tmp_path)
    folder = tmp_path / "results" / "manufactured-convergence"
    rows = rows_in(folder)
    assert list(rows[0])[:4] == ["order", "step", "error", "rate"]
    assert {(row["against"], row["floor"], row["h"], row["dofs"]) for row in rows} == {
        ("exact", "", rows[0]["h"], "289")
    }
    assert float(rows[0]["h"]) == pytest.approx(1 / 8)
    for order in (3, 4, 5):
        assert numbers(rows, "step", order=order) == pytest.approx([0.05, 0.025, 0.0125, 0.00625])
        for column in RATES:
            assert numbers(rows, column, order=order) == pytest.approx([order] * 3, abs=0.2)
    assert all(f"{float(row['error']):.3e}" in done.stdout for row in rows)
    assert imread(folder / "convergence.png").std() > 0.05


def test_errors_are_those_of_single_runs(converge, tmp_path):
    rows, _ = converge(WAVE, "--levels=2", "--against=exact")
    for row in rows:
        case = load_case(tmp_path / "case.toml", {"time.step": float(row["step"])})
        values, gradients = (error_norms(case.problem._model, gradient=each) for each in (False, True))
        errors = [values()[0] for _ in case.integrator(log=None)]
        found = [float(row[key]) for key in ("error", "h1_error", "max_error")]
        assert found == pytest.approx([errors[-1], gradients()[0], max(errors)], rel=1e-10)


@pytest.mark.parametrize("starter", ["runge-kutta", "exact"])
def test_coarse_mesh_shows_order_6_against_fine_steps(converge, starter):
    settings = ["mesh.cells=8", "time.step=0.025", f"time.starter={starter}"]
    rows, printed = converge(WAVE, "--orders=1,6", "--levels=3", settings=settings)
    assert {row["against"] for row in rows} == {"fine"}
    assert "would hide the order" in printed
    for order in (1, 6):
        for column in RATES:
            assert numbers(rows, column, order=order) == pytest.approx([order] * 2, abs=0.2)


def test_floors_are_named_in_place_of_rates(converge):
    rows, printed = converge(WAVE, "--orders=5", "--against=exact", "--levels=2")
    assert [(row["rate"], row["floor"]) for row in rows] == [("", "space")] * 2
    assert "the error in space hides the rate" in printed

    settings = ["parameters.k=0.01", "time.step=0.25"]
    rows, _ = converge(WAVE, "--orders=1", "--in=space", "--overwrite", settings=settings)
    assert [(row["rate"], row["floor"]) for row in rows] == [("", "time")] * 4

    settings = ["parameters.k=0", "parameters.w=0.6"]
    rows, _ = converge(WAVE, "--orders=6", "--overwrite", settings=settings, draw=True)
    assert (rows[-1]["rate"], rows[-1]["floor"]) == ("", "rounding")
    # The error grows with the BDF steps, which are 15 of 20 and 35 of 40.
    assert numbers(rows, "rate")[0] == pytest.approx(6 + np.log2((15 / 20) / (35 / 40)), abs=0.15)


def test_a_solution_without_error_has_no_rates(converge):
    rows, _ = converge(SWITCH, settings=["parameters.rate=0", "parameters.on=2"], draw=True)
    assert [(row["rate"], row["floor"]) for row in rows] == [("", "rounding")] * 4


def test_orders_in_space_with_the_time_error_put_aside(converge):
    rows, printed = converge(WAVE, "--in=space", "--degrees=1,2", "--levels=3")
    assert "shortened" in printed
    for degree in (1, 2):
        assert numbers(rows, "dofs", degree=degree) == [degree * cells + 1 for cells in (4, 8, 16)]
        assert numbers(rows, "rate", degree=degree) == pytest.approx([degree + 1] * 2, abs=0.2)
        assert numbers(rows, "h1_rate", degree=degree) == pytest.approx([degree] * 2, abs=0.2)


def test_successive_differences_match_backward_euler_in_closed_form(converge):
    rows, _ = converge(SWITCH, "--orders=1", settings=["parameters.on=2", "time.jumps=[]"])
    ends = [(1 + 4 / steps) ** -steps for steps in (20, 40, 80, 160, 320)]
    assert numbers(rows, "error") == pytest.approx([ends[i] - ends[i + 1] for i in range(4)], rel=1e-9)


@pytest.mark.parametrize("against", ["successive", "fine"])
def test_jumps_that_no_step_divides_keep_the_order(converge, against):
    settings = ["time.step=0.02", "time.adaptive.rtol=1e-3", "probe=[{name='far', point=[9]}]"]
    rows, printed = converge(SWITCH, "--orders=4", f"--against={against}", settings=settings)
    assert numbers(rows, "rate") == pytest.approx([4] * 3, abs=0.2)
    assert "studied with fixed steps" in printed


@pytest.mark.parametrize("scheme", ["implicit", "imex"])
def test_nonlinear_system_in_time(converge, scheme):
    rows, _ = converge(PAIR, "--orders=2", "--levels=3", settings=[f"time.scheme={scheme}"])
    for column in ("rate", "a.rate", "b.rate"):
        assert numbers(rows, column) == pytest.approx([2, 2], abs=0.2)
    parts = map(math.hypot, numbers(rows, "a.error"), numbers(rows, "b.error"))
    assert numbers(rows, "error") == pytest.approx(list(parts))


def test_successive_meshes_on_one_rank_and_two(converge, tmp_path):
    # The first mesh leaves a rank without a cell.
    arguments = ["--in=space", "--levels=6", "--orders=1", "--set=mesh.cells=1", "--set=time.step=0.25"]
    rows, _ = converge(PAIR, *arguments)
    assert numbers(rows, "a.rate")[-1] == pytest.approx(2, abs=0.2)
    assert numbers(rows, "h1_rate")[-1] == pytest.approx(1, abs=0.2)
    done = hindstep("converge", tmp_path / "case.toml", *arguments, "-o", tmp_path / "two", ranks=2)
    assert done.stdout.count("Errors are measured") == 1
    for column in ("a.error", "b.error", "h1_error", "max_error"):
        assert numbers(rows_in(tmp_path / "two"), column) == pytest.approx(numbers(rows, column), rel=1e-5)


def test_successive_meshes_do_not_depend_on_the_unit_of_length(converge):
    def errors(length):
        settings = [f"mesh.upper={length}", "time.step=0.25"]
        for name, sign in (("a", "1 +"), ("b", "2 -")):
            settings += [
                f"fields.{name}.diffusion={0.1 * length**2}",
                f"fields.{name}.initial={sign} cos({math.pi / length}*x)",
            ]
        rows, _ = converge(PAIR, "--in=space", "--levels=3", "--orders=1", "--overwrite", settings=settings)
        return [each / length**0.5 for each in numbers(rows, "error")]

    assert errors(1e-8) == pytest.approx(errors(1.0), rel=1e-6)


def test_file_mesh_is_refined_and_two_ranks_agree(converge, tmp_path):
    (tmp_path / "square.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
        "$Elements\n2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n$EndElements\n"
    )
    case = MANUFACTURED.read_text().replace(
        'shape = "rectangle"\ncells = 8', 'file = "square.msh"\nrefine = 3'
    )
    arguments = ["--levels=2", "--set=time.end=0.15"]
    rows, _ = converge(case, *arguments)
    hindstep("converge", MANUFACTURED, *arguments, "-o", tmp_path / "two", ranks=2)
    assert numbers(rows, "error") == pytest.approx(numbers(rows_in(tmp_path / "two"), "error"), rel=1e-4)
    rows, _ = converge(case, *arguments, "--in=space", "--overwrite", settings=["mesh.refine=1"])
    assert numbers(rows, "dofs") == [25, 81]
    assert numbers(rows, "h") == pytest.approx([0.5, 0.25])


def test_memory_does_not_grow_with_the_steps(tmp_path):
    (tmp_path / "case.toml").write_text(SWITCH)

    def peak(step):
        study = Study(tmp_path / "case.toml", {"time.step": step, "mesh.cells": 500}, MPI.COMM_SELF, levels=2)
        tracemalloc.start()
        try:
            study.run(lambda remark: None)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(0.1)  # imports and compiles
    # Keeping the coarsest level's solutions alone would take 100 × 501 × 8 bytes.
    assert peak(0.01) - peak(0.1) < 200_000


def test_latex_keeps_the_title_as_text(converge, tmp_path):
    rows, _ = converge(SWITCH, "--levels=2", settings=[r"title='50% of $a_b & \input{x} #β^~'"])
    text = (tmp_path / "out" / "convergence.tex").read_text()
    assert (
        r"50\% of \$a\_b \& \textbackslash{}input\{x\} \#$\beta$\textasciicircum{}\textasciitilde{}" in text
    )
    assert re.findall(r"\\(\w+)rule", text) == ["top", "mid", "bottom"]
    lines = [line.split(" & ") for line in text.splitlines() if line.endswith(r"\\")]
    assert [len(line) for line in lines] == [8] * 3
    digits, exponent = re.fullmatch(r"\$(.*)\\times10\^\{(.*)\}\$", lines[1][2]).groups()
    assert float(f"{digits}e{exponent}") == pytest.approx(float(rows[0]["error"]), rel=1e-3)


def test_failed_level_exits_with_1_and_keeps_finished_orders(converge):
    # At τβ = −1.9 the extrapolated reaction is stable at order 1, and overflows at order 5.
    settings = ["time.scheme=imex", "parameters.rate=-1900", "time.step=0.001", "time.end=0.3"]
    rows, printed = converge(SWITCH, "--orders=1,5", "--levels=2", settings=settings, expect=1)
    assert "BDF-5 with the step 0.001" in printed
    assert [row["order"] for row in rows] == ["1", "1"]
    _, printed = converge(
        SWITCH, "--orders=5", "--levels=2", "--overwrite", settings=[*settings, "time.end=0.1"]
    )
    assert "the runs unstable" in printed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--levels=1"], "--levels: give 2 to 12"),
        (["--levels=1000000000000"], "--levels: give 2 to 12"),
        (["--levels=2", "--in=space"], "--levels: give 3 to 12"),
        (["--levels=12", "--set=time.step=1e-5"], "--levels 12: the finest run"),
        (["--levels=12", "--in=space", "--set=mesh.shape=box"], "Give fewer levels"),
        (["--orders=3,7"], "--orders"),
        (["--degrees=2"], "--in space"),
        (["--degrees=1,0", "--in=space"], "--degrees"),
        (["--against=exact"], "fields.u.exact"),
        (["--against=fine", "--in=space"], "--against fine"),
    ],
)
def test_bad_request_is_refused_and_leaves_nothing(converge, arguments, words):
    rows, printed = converge(SWITCH, *arguments, expect=2)
    assert words in printed
    assert rows is None


def test_earlier_results_are_kept(converge):
    rows, _ = converge(SWITCH, "--levels=2")
    assert converge(SWITCH, expect=2)[0] == rows
    assert converge(SWITCH, "--overwrite", settings=["fields.u.reaction=nothing"], expect=2)[0] == rows
