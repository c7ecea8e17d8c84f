"""Bad input exits with 2 and one message, and costs no earlier result."""

import shutil

import pytest

from jobs import BAD_SETTINGS, ROD, assert_same_results, call, contents, run, write_case


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "short.csv").write_text("0,1\n0.5,2\n")
    run(write_case(folder), folder / "out")
    return folder


@pytest.mark.parametrize(("settings", "words"), BAD_SETTINGS, ids=lambda value: str(value)[:50])
def test_a_bad_key_is_named_and_nothing_is_lost(earlier, settings, words):
    before = contents(earlier)
    message = run(earlier / "case.toml", earlier / "out", "--overwrite", *settings, expect=2)
    assert message.startswith(f"error: {earlier / 'case.toml'}: ") and message.count("\n") == 1
    assert [word for word in words if word not in message] == []
    assert contents(earlier) == before


@pytest.mark.parametrize("setting", ["probe[0].point=2", "solver.petsc_options.ksp_type=gmrez"])
def test_a_refused_run_leaves_nothing_behind(earlier, tmp_path, setting):
    for output in (tmp_path, tmp_path / "new" / "folder"):
        run(earlier / "case.toml", output, setting, expect=2)
        assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (ROD.replace("0.1", "0,1").encode(), "line 7"),
        (ROD.replace('"eps"', "“eps”").encode(), "straight quotes"),
        (ROD.replace("[[boundary]]", "[boundary]").encode(), "[[boundary]]"),
        (ROD.replace("[time]", "[Time]").encode(), "Did you mean 'time'"),
        (b"a = " + b"[" * 100_000, "not valid TOML"),
        (b"a" + b".a" * 2000 + b" = 1", "over 100 parts"),
        (b"a = " + b"9" * 100_000, "not valid TOML"),
        (b"#" * 2_000_000, "limit of 1 MB"),
        (b"\x89HDF\0\0", "not a text file"),
        (b"", "mesh: this key is required"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file(tmp_path, data, words):
    (tmp_path / "case.toml").write_bytes(data)
    message = run(tmp_path / "case.toml", tmp_path / "out", expect=2)
    assert "case.toml" in message and words in message


@pytest.mark.parametrize(
    "data",
    [
        ROD.replace("\n", "\r\n").encode("utf-8-sig"),
        ROD.encode("utf-16"),
        f"# 20 °C\n{ROD}".encode("cp1252"),
        ROD.replace(" = ", "\u00a0=\t").replace("dirichlet", "Dirichlet").encode(),
    ],
    ids=["byte-order mark and CRLF", "UTF-16", "Windows code page", "pasted"],
)
def test_an_odd_file_gives_the_clean_files_result(earlier, tmp_path, data):
    (tmp_path / "case.toml").write_bytes(data)
    run(tmp_path / "case.toml", tmp_path / "out")
    assert_same_results(tmp_path / "out", earlier / "out", tolerance=0)


def test_bad_arguments(earlier, tmp_path):
    case = earlier / "case.toml"
    for line, words in [
        (["run", tmp_path / "none.toml"], "none.toml: no such file"),
        (["run", tmp_path], "not a file"),
        (["run", case, "--set", "time.order"], "KEY=VALUE"),
        (["run", case, "--set", "time..order=1"], "KEY=VALUE"),
        (["run", case, "--output", case / "below"], "--output: cannot write"),
        (["run", case, "--output", case], "--output: cannot write"),
        (["run", case, "--output", "x" * 300], "--output: cannot write"),
        (["run", case, "--wall-time", "soon"], "not a duration"),
        (["run", case, "--restart", "--overwrite"], "not allowed with"),
        (["run"], "CASE"),
        (["runn"], "invalid choice"),
    ]:
        code, _, message = call(line)
        assert (code, message.count("\n")) == (2, 1) and words in message, line


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ksp_view", "ascii:{}"),
        ("KSP_Monitor", ":{}::append"),
        ("ksp_converged_reason", ":{}"),
        ("ksp_view_mat", "binary"),
        ("snes_linesearch_monitor", "{}"),
    ],
)
def test_a_petsc_option_writes_no_file(earlier, tmp_path, monkeypatch, key, value):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    setting = f"solver.petsc_options.{key}='{value.format('notes')}'"
    assert "would write a file" in run(earlier / "case.toml", "out", setting, expect=2)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_petsc_may_print_to_the_terminal(earlier, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = "{ksp_monitor='', ksp_view='::ascii_info', ksp_converged_reason='ascii'}"
    run(earlier / "case.toml", "out", f"solver.petsc_options={options}")
    assert [each.name for each in tmp_path.iterdir()] == ["out"]


def test_only_its_own_pictures_are_replaced(earlier, tmp_path):
    (plots := tmp_path / "plots").mkdir()
    for name in ("mine.png", "history.py"):
        (plots / name).write_text("mine")
    mine = contents(plots)
    run(earlier / "case.toml", tmp_path)
    for name in ("field-u.png", "field-1-u.gif", "history.png", "history-2.png", "certificate.png"):
        (plots / name).write_text("drawn")
    before = contents(tmp_path)
    run(earlier / "case.toml", tmp_path, "--overwrite", "solver.petsc_options.ksp_type=gmrez", expect=2)
    assert contents(tmp_path) == before
    run(earlier / "case.toml", tmp_path, "--overwrite")
    assert contents(plots) == mine


def test_results_are_replaced_only_on_request(earlier, tmp_path):
    out = shutil.copytree(earlier / "out", tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert "--overwrite" in run(earlier / "case.toml", out, expect=2)
    from_results = [f"series.old={{file='{out / 'history.csv'}', column='u.max'}}", "--overwrite"]
    assert "series.old.file: the results would replace" in run(
        earlier / "case.toml", out, *from_results, expect=2
    )
    assert contents(out) == before
    run(earlier / "case.toml", out, "time.end=0.5", "--overwrite")
    assert contents(out).keys() == before.keys()
    assert (out / "history.csv").read_text().count("\n") == 7
