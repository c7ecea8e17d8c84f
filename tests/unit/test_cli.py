"""What the command line shows, and what it spares its user."""

import contextlib
import os
import pty
import re
import shlex
import tomllib

import pytest

from hindstep._case.reading import parse_setting, read_case
from hindstep._cli import parser
from jobs import ROD, call, frames, run, run_line, started, write_case
from support import EXAMPLES, python, summary


def test_help_teaches_and_needs_no_heavy_import():
    script = (
        "import sys; from hindstep._cli.main import main; main([]);"
        "assert not {'numpy', 'mpi4py', 'dolfinx'} & set(sys.modules)"
    )
    assert "hindstep example" in python("-c", script).stdout
    assert re.fullmatch(r"hindstep \d+\.\d+\S*\n", call(["--version"])[1])
    assert "--restart" in call(["run", "--help"])[1]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1.5h", 5400),
        ("11h30m", 41400),
        ("45min", 2700),
        ("01:30:00", 5400),
        ("2-00:00:01", 172801),
    ],
)
def test_wall_times(text, seconds):
    assert parser.build().parse_args(["run", "case.toml", "--wall-time", text]).wall_time == seconds


def test_a_log_gets_plain_timed_lines(tmp_path):
    text = run(write_case(tmp_path), tmp_path / "out")
    assert all(re.fullmatch(r"\[ *\d+\.\d s\] [^\x1b\r]+", line) for line in text.split("\n")[:-1])
    assert "step 10, t = 1 (100%)" in text and str(tmp_path / "out" / "solution.xdmf") in text


def test_the_examples_in_the_help_change_the_case():
    lines = [shlex.split(line) for line in call(["run", "--help"])[1].splitlines() if "--set" in line]
    commands = [
        parser.build().parse_args(line[line.index("run") :]) for line in lines if "plate.toml" in line
    ]
    plain = read_case(EXAMPLES / "plate.toml", {})
    settings = [parse_setting(each) for command in commands for each in command.set]
    assert len(settings) > 2
    for setting in settings:
        assert read_case(EXAMPLES / "plate.toml", dict([setting])) != plain


def test_a_plot_schedule_sets_the_frames_or_is_said_not_to(tmp_path):
    case, plot = write_case(tmp_path), "output[0]={type='plot', times=[0.1, 0.2]}"
    stop = ["--wall-time", "0.000001s"]  # a stopped run draws nothing
    assert "follows" not in run(case, tmp_path / "alone", plot, *stop)
    assert frames(tmp_path / "alone")[0] == pytest.approx([0.1, 0.2])
    assert "follows the frames of the xdmf" in run(
        case, tmp_path / "both", plot, "output[1].type=xdmf", *stop
    )
    assert frames(tmp_path / "both")[0] == pytest.approx([0, 0.1, 0.2, 0.3])


def test_names_may_be_those_of_functions(tmp_path):
    (tmp_path / "line.csv").write_text("0,1\n1,2\n")
    run(write_case(tmp_path), tmp_path / "plain")
    text = ROD.replace("eps", "dx").replace("fields.u", "fields.exp").replace("* u", "* exp")
    settings = ["parameters.dx=0.1 * exp(0)", "series.grad.file=line.csv", "fields.exp.source=abs(grad(t))"]
    run(write_case(tmp_path, text), tmp_path / "out", *settings)
    assert frames(tmp_path / "out")[1] == pytest.approx(frames(tmp_path / "plain")[1], abs=1e-12)


def test_a_terminal_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    env, shown = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}, b""
    with started(run_line(write_case(tmp_path), tmp_path / "out"), stdout=terminal, env=env) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # a terminal's end of file
            while data := os.read(screen, 4096):
                shown += data
        os.close(screen)
        assert process.wait() == 0
    text = shown.decode()
    assert "━━━" in text and "100%" in text and " s] " not in text
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")  # the cursor is back


def test_other_numbers_compile_nothing(tmp_path, monkeypatch):
    from ffcx.codegeneration import jit

    def settings(a, b):
        return [
            *(f"parameters.eps={a}", f"fields.u.capacity={b}", f"fields.u.reaction={-a} * u"),
            *(f"fields.u.source=sin({b} * x + t)", f"fields.u.initial={b} * x * ({a} - x)"),
            *(f"boundary[0].value={a} * t", f"boundary[1]={{type='robin', region='right', coefficient={a}}}"),
            *(f"mesh.cells={int(8 * b)}", f"mesh.upper={b}", f"time.step={a / 10}", f"time.end={b}"),
        ]

    modules, look_up = [], jit.get_cached_module
    monkeypatch.setattr(
        jit, "get_cached_module", lambda name, *rest: modules.append(name) or look_up(name, *rest)
    )
    case = write_case(tmp_path)
    run(case, tmp_path / "first", *settings(0.3, 1.5))
    first, modules[:] = set(modules), []
    for a, b in ((0.7, 2.25), (1, 1)):
        run(case, tmp_path / "second", *settings(a, b), "--overwrite")
    assert first and set(modules) <= first
    assert summary(tmp_path / "first")["fields"] != summary(tmp_path / "second")["fields"]


def test_every_example_is_listed_and_copied_with_its_files(tmp_path):
    listing = call(["example"])[1]
    for source in EXAMPLES.glob("*.toml"):
        assert re.search(rf"^{source.stem} +\S", listing, re.MULTILINE)
        assert call(["example", source.stem, "-o", tmp_path])[0] == 0
        case = tomllib.loads((tmp_path / source.name).read_text("utf-8"))
        for table in (case["mesh"], *case.get("series", {}).values()):
            assert "file" not in table or (tmp_path / table["file"]).is_file()


def test_an_example_does_not_replace_an_edited_copy(tmp_path):
    (tmp_path / "plate.toml").write_text("mine")
    code, _, message = call(["example", "plate", "-o", tmp_path])
    assert (code, (tmp_path / "plate.toml").read_text()) == (2, "mine") and "--overwrite" in message
    assert "Did you mean 'plate'" in call(["example", "plat"])[2]
