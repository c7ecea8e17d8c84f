"""Pictures: their colours against closed forms, and that a failure to draw costs nothing else."""

import h5py
import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from hindstep._cli import plot
from hindstep._cli.main import main
from hindstep._errors import InputError
from hindstep._io.simplices import EDGES
from hindstep._io.xdmf_index import Index, data_item, mesh_elements
from hindstep._plots import child
from hindstep._plots.curves import certificate_figure, draw_curves, history_figure
from hindstep._plots.fields import MOST_FRAMES, draw_fields, field_figures
from hindstep._plots.history import group_into_panels, read_history
from hindstep._plots.stored_frames import StoredFrames
from support import EXAMPLES, hindstep, python


def write(folder, cell_type, points, cells, fields, times=(0.0,)):
    """A series from arrays. `fields` are functions of the points and the time."""
    points = np.pad(np.array(points, float), [(0, 0), (0, 3 - len(points[0]))])
    index = Index(folder / "solution.xdmf")
    with h5py.File(folder / "data.h5", "w") as file:

        def item(values):
            file[name := str(len(file))] = values
            return data_item(f"data.h5:/{name}", np.shape(values))

        mesh = mesh_elements(cell_type, item(cells), np.shape(cells), item(points))
        for time in times:
            index.add(time, mesh, {name: item(field(points.T, time)) for name, field in fields.items()})
    index.publish()
    return StoredFrames(folder / "solution.xdmf")


def orthants(dimension):
    """The unit disk or ball as one quadratic cell in each orthant."""
    points = []
    for signs in np.ndindex(*[2] * dimension):
        corners = np.vstack([np.zeros(dimension), np.diag(2.0 * np.array(signs) - 1)])
        middles = [(corners[a] + corners[b]) / (2**0.5 if a else 2) for a, b in EDGES if b <= dimension]
        points += [*corners, *middles]
    points, cells = np.unique(points, axis=0, return_inverse=True)
    return points, cells.reshape(2**dimension, -1)


def shades(image):
    """Where on the colour bar each pixel is, or NaN if it is not on it."""
    bar = colormaps["viridis"](np.arange(256))[:, :3] * 255
    colours, at = np.unique(np.reshape(image[..., :3], (-1, 3)), axis=0, return_inverse=True)
    distance = np.abs(colours[:, None] - bar).max(axis=2)
    shade = np.where(distance.min(axis=1) < 2, distance.argmin(axis=1) / 255, np.nan)
    return shade[at].reshape(image.shape[:2])


def drawn(series, frames, cut=None):
    """The title and a thinned image of each frame, and the range of the colour bar."""
    for figure in field_figures(series, "u", frames, cut and series.checked_cut(cut)):
        axes = figure.axes[0]
        image = np.asarray(axes.images[0].get_array())[2::5, 2::5]
        yield axes.get_title(), shades(image), axes.child_axes[0].get_ylim()


@pytest.fixture
def opengl(monkeypatch):
    for name, value in child._environment().items():
        monkeypatch.setenv(name, value)


# Four parabolas through the ends and the middle of each arc: the square, and 2/3 of base times height.
PARABOLIC_DISK = 2 + 4 * 2 / 3 * 2**0.5 * (1 - 0.5**0.5)


def test_a_curved_domain_has_its_shape_and_colours_on_one_scale(tmp_path, opengl):
    points, cells = orthants(2)
    field = {"u": lambda x, t: 1e9 + t * (x[0] - 1e3 + 2 * x[1]) * 1e3}  # beyond single precision
    series = write(tmp_path, "Triangle_6", 1e-3 * points + [1e3, 0], cells, field, (0.5, 1))
    top = 3 / 2**0.5
    for time, (title, shade, limits) in zip((0.5, 1), drawn(series, [0, 1]), strict=True):
        assert title == f"u at t = {time}"
        assert limits == pytest.approx((1e9 - top, 1e9 + top), abs=1e-5)
        inside = np.isfinite(shade)
        assert 4 * inside.mean() == pytest.approx(PARABOLIC_DISK, rel=0.01)
        rows, columns = (np.indices(shade.shape) + 0.5) / len(shade)
        exact = time * (2 * columns - 1 + 2 * (1 - 2 * rows))
        wanted = np.clip((exact + top) / (2 * top), 0, 1)  # the bar spans the values at the nodes
        np.testing.assert_allclose(shade[inside], wanted[inside], atol=0.01)


def test_a_ball_is_cut_through_its_middle(tmp_path, opengl):
    points, cells = orthants(3)
    series = write(tmp_path, "Tetrahedron_10", points, cells, {"u": lambda x, t: (x**2).sum(axis=0)})
    ((title, shade, limits),) = drawn(series, [0])
    assert (title, limits) == ("u at t = 0, cut at y = 0", pytest.approx((0, 1)))
    # On a disk, r² is uniformly distributed. The outside of the ball has r² = 1 or nearly so.
    share = np.histogram(shade[np.isfinite(shade)], [0, 0.25, 0.5, 0.75])[0]
    assert share.min() > 1000
    assert share == pytest.approx([share.mean()] * 3, rel=0.15)


def test_a_chosen_cut_shows_its_own_plane(tmp_path, opengl):
    series = write(tmp_path, "Tetrahedron_10", *orthants(3), {"u": lambda x, t: x[0] + 2 * x[2]})
    ((title, shade, (low, high)),) = drawn(series, [0], "z=(1 - x)/2")
    assert title == "u at t = 0, cut at z = (1 - x)/2"
    assert low + np.nanmedian(shade) * (high - low) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("cut", "words"),
    [("z=2", "misses the mesh, which lies in [-1, 1] ×")]
    + [(text, "not a plane") for text in ("", "z", "x*y=1", "1=2", "z=1/0", "z=h", "z=1e999")],
)
def test_a_bad_cut_is_bad_input(tmp_path, capsys, cut, words):
    write(tmp_path, "Tetrahedron_10", *orthants(3), {"u": lambda x, t: x[0]})
    assert main(["plot", str(tmp_path), "--cut", cut]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("cell_type", "dimension"), [("Triangle_6", 2), ("Tetrahedron_10", 3)])
def test_a_jump_is_not_smeared(tmp_path, opengl, monkeypatch, cell_type, dimension):
    monkeypatch.setattr("hindstep._plots.scene._MOST_TRIANGLES", 1)  # as on a large mesh
    points, cells = orthants(dimension)
    sides = (points[cells, 0].mean(axis=1) > 0).repeat(cells.shape[1])
    apart = np.arange(cells.size).reshape(cells.shape)
    series = write(tmp_path, cell_type, points[cells.ravel()], apart, {"u": lambda x, t: 1.0 * sides})
    ((_, shade, _),) = drawn(series, [0])
    low, between, high = np.histogram(shade[np.isfinite(shade)], [0, 0.1, 0.9, 1])[0]
    assert min(low, high) > 1000 and between == 0


def test_a_jump_in_a_line_is_upright(tmp_path):
    values = {"u": lambda x, t: np.array([5.0, 6, 0, 1])}
    series = write(tmp_path, "Polyline", [[1], [2], [0], [1]], [[0, 1], [2, 3]], values)
    line = next(field_figures(series, "u", [0])).axes[0].lines[0]
    assert line.get_xydata().tolist() == [[0, 0], [1, 1], [1, 5], [2, 6]]


def test_extremes_switches_and_sums_of_fluxes_have_panels_of_their_own(tmp_path):
    (tmp_path / "history.csv").write_text(
        "time,u.integral,u.max,hot.min,hot.max,heater,q,sum\n0,1,2,3,4,1,5,6\n"
    )
    (tmp_path / "case.toml").write_text(
        'extreme = [{name = "hot"}]\nflux = [{name = "q"}, {name = "sum", cumulative = true}]\n'
        "[switches.heater]"
    )
    panels = group_into_panels(read_history(tmp_path / "history.csv"), tmp_path / "case.toml")
    assert [panel.columns for panel in panels[2:]] == [["q"], ["hot.max", "hot.min"], ["heater"], ["sum"]]
    assert len(list(draw_curves(tmp_path / "history.csv", tmp_path / "case.toml", tmp_path))) == 1


def test_a_line_follows_x_and_breaks_between_bodies(tmp_path):
    series = write(
        tmp_path,
        "Polyline",
        [[3], [0], [2], [1], [0.5]],
        [[0, 2], [3, 4], [1, 4]],
        {"u": lambda x, t: x[0] ** 2},
    )
    x, u = next(field_figures(series, "u", [0])).axes[0].lines[0].get_data()
    np.testing.assert_array_equal(x, [0, 0.5, 0.5, 1, np.nan, 2, 3])
    np.testing.assert_array_equal(u, x**2)


def test_a_long_run_gives_a_short_animation_and_names_stay_in_the_folder(tmp_path, monkeypatch):
    assert MOST_FRAMES <= 100
    monkeypatch.setattr("hindstep._plots.fields.MOST_FRAMES", 4)
    fields = {"../$x^$": lambda x, t: t * x[0], "../$X^$": lambda x, t: 0 * x[0]}
    write(tmp_path, "Polyline", [[0], [1]], [[0, 1]], fields, 9e7 + np.arange(20) / 1000)
    paths = list(draw_fields(tmp_path / "solution.xdmf", tmp_path / "plots", animation=True))
    assert sorted(paths) == sorted((tmp_path / "plots").iterdir())
    assert len({path.name.lower() for path in paths}) == 4
    for path in paths[2:]:  # the constant field's frames differ only in their titles
        with Image.open(path) as animation:
            assert animation.n_frames == 4


HISTORY = """\
step,time,step_size,order,norm,bound,paper_bound,u.integral,u.min,u.max,_$x^$.u,'=$\\oops$,in,u.storage_rate
0,0.0,0.1,1,1.0,1.0,10.0,1,0,1,1,5,1,
1,0.1,0.1,1,,,,2,0,1,2,6,1,1
2,0.3,0.2,1,0.5,1.1,1e+30,3,0,1,3,7,1,1
3,0.5,0.2,1,0.4,1.2,inf,4,0,1,4,8,1,1
4,0.7,0.2,1,0.3,1.3,inf,5,0,1,5,9,1,1e"""


def test_curves_are_grouped_and_named_as_the_user_wrote(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    (tmp_path / "case.toml").write_text('[[flux]]\nname = "in"')
    history = read_history(tmp_path / "history.csv")
    assert list(history["time"]) == [0, 0.1, 0.3, 0.5]
    found = group_into_panels(history, tmp_path / "case.toml")
    assert {panel.title: panel.columns for panel in found} == {
        "u": ["u.max", "u.min", "_$x^$.u"],
        "integral of u": ["u.integral"],
        "fluxes of u": ["in", "u.storage_rate"],
        "=$\\oops$": ["=$\\oops$"],
        "step size": ["step_size"],
    }
    assert len(history_figure(history, found).axes[0].get_legend().get_texts()) == 3
    # As formulas, both names would be syntax errors.
    paths = draw_curves(tmp_path / "history.csv", tmp_path / "case.toml", tmp_path)
    assert [path.name for path in paths] == ["history.png", "certificate.png"]


def test_a_huge_bound_does_not_hide_the_others(tmp_path):
    (tmp_path / "history.csv").write_text(HISTORY)
    every, lower = certificate_figure(read_history(tmp_path / "history.csv")).axes
    assert [list(line.get_ydata()) for line in every.lines] == [[1, 0.5, 0.4], [1, 1.1, 1.2], [10, 1e30]]
    assert list(every.lines[0].get_xdata()) == [0, 0.3, 0.5]
    assert (every.get_yscale(), lower.get_yscale(), len(lower.lines)) == ("log", "linear", 2)
    assert lower.get_ylim()[1] < 1.5


@pytest.mark.parametrize("text", ["time,a\n1,x\n", "time,a\n1\n", "a\n1\n", "time\n\0\0\n"])
def test_a_damaged_history_is_named(tmp_path, text):
    (tmp_path / "history.csv").write_text(text)
    with pytest.raises(InputError, match=r"history\.csv cannot be read"):
        read_history(tmp_path / "history.csv")


def test_a_folder_without_a_run_is_bad_input(tmp_path, capsys):
    assert main(["plot", str(tmp_path / "nowhere")]) == 2
    assert "nowhere holds no solution.xdmf" in capsys.readouterr().err


def test_missing_data_is_named(tmp_path):
    write(tmp_path, "Polyline", [[0], [1]], [[0, 1]], {"u": lambda x, t: x[0]})
    (tmp_path / "data.h5").unlink()
    with pytest.raises(InputError, match="data folder"):
        StoredFrames(tmp_path / "solution.xdmf")


def test_without_opengl_the_curves_are_drawn_and_the_cause_is_told(tmp_path, monkeypatch):
    write(tmp_path, "Triangle_6", *orthants(2), {"u": lambda x, t: x[0]})
    (tmp_path / "history.csv").write_text("time,a\n0,1\n1,2\n")
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_DIRS", str(tmp_path))
    plot.draw_after_run(tmp_path, (said := []).append, animation=True)
    assert [each.name for each in (tmp_path / "plots").iterdir()] == ["history.png"]
    assert "no working OpenGL" in said[-1]


@pytest.mark.parametrize(
    ("program", "cause"), [("exit 9", "exit code 9"), ("kill -9 $$", "Killed"), (None, "No such")]
)
def test_no_failure_of_the_child_is_raised_after_a_run(tmp_path, monkeypatch, program, cause):
    if program:
        (tmp_path / "python").write_text(f'#!/bin/sh\n[ -z "$PMI_RANK$OMPI_COMM_WORLD_SIZE" ] && {program}\n')
        (tmp_path / "python").chmod(0o755)
    monkeypatch.setattr("sys.executable", str(tmp_path / "python"))
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    plot.draw_after_run(tmp_path, (said := []).append, animation=True)
    assert cause in said[0]


def test_the_child_needs_no_solver():
    imports = "; ".join(f"import hindstep._plots.{name}" for name in ("curves", "fields"))
    loaded = python("-c", f"{imports}; import sys; print(*sys.modules)").stdout.split()
    assert not {"dolfinx", "petsc4py", "mpi4py.MPI"} & set(loaded)


def test_a_run_on_two_ranks_draws_its_pictures(tmp_path):
    case = (EXAMPLES / "two-layers.toml").read_text().replace("../", f"{EXAMPLES.parent.as_posix()}/")
    (tmp_path / "case.toml").write_text(f'{case}\n[[output]]\ntype = "plot"\nevery = 50\n')
    hindstep("run", tmp_path / "case.toml", "-o", tmp_path / "out", ranks=2)
    names = sorted(each.name for each in (tmp_path / "out/plots").iterdir())
    assert names == ["certificate.png", "field-u.gif", "field-u.png", "history.png"]
    with Image.open(tmp_path / "out/plots/field-u.gif") as animation:
        assert animation.n_frames == 3
