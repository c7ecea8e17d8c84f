"""A result does not depend on the units of its fields, its lengths or its times, nor on an offset."""

import numpy as np
import pytest

import hindstep
from jobs import write_case

# The fields a and b and the coordinates X, Y and s have size 1. The run sees A, B, x, y and t.
SCALED = """
[mesh]
shape = "rectangle"
cells = 5

[parameters]
Sa = 1
Sb = 1
Oa = 0
Ob = 0
L = 1
T = 1
a = "A / Sa - Oa"
b = "B / Sb - Ob"
X = "x / L"
Y = "y / L"
s = "t / T"

[fields.A]
diffusion = "0.1 * L^2 / T"
reaction = "Sa / T * (0.5 * b - a)"
source = "Sa / T * sin(4 * s) * X"
initial = "Sa * (Oa + cos(pi * X) * Y)"

[fields.B]
capacity = "1 / Sb"
diffusion = "0.05 * L^2 / T / Sb"
reaction = "(2 * a - b) / T"
initial = "Sb * Ob"

[[boundary]]
field = "A"
region = "bottom"
type = "dirichlet"
value = "Sa * (Oa + X * sin(2 * s))"

[time]
end = 1
step = 1
"""
NONLINEAR = {
    "fields.A.diffusion": "0.1 * (1 + b^2) * L^2 / T",
    "fields.A.reaction": "Sa / T * (a * b - a^3)",
    "fields.B.reaction": "(2 * a^2 - b * (1 + a)) / T",
}
UNIT_SIZE = {"Sa": 1.0, "Sb": 1.0, "Oa": 0.0, "Ob": 0.0, "L": 1.0, "T": 1.0}
RTOL = 1e-5


def solution_of_size_one(path, settings, is_adaptive, units):
    """The final a and b, and their ranges over the run."""
    time = {"end": units["T"]} | ({"adaptive": {"rtol": RTOL}} if is_adaptive else {"step": units["T"] / 25})
    parameters = {f"parameters.{name}": value for name, value in units.items()}
    case = hindstep.load_case(path, settings | parameters | {"time": time, "mesh.upper": [units["L"]] * 2})
    dofs = [np.ravel(case.problem.u.function_space.sub(index).collapse()[1]) for index in range(2)]
    states = []

    def note(state):
        values = state.u.x.array
        states.append(
            [values[own] / units[f"S{n}"] - units[f"O{n}"] for n, own in zip("ab", dofs, strict=True)]
        )

    result = case.integrator(log=None, observers=[note]).run()
    assert result.warnings == []
    return np.array(states[-1]), np.ptp(states, axis=(0, 2))


@pytest.mark.parametrize("is_adaptive", [False, True])
@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize(
    "equations", [{}, pytest.param(NONLINEAR, marks=pytest.mark.slow)], ids=["linear", "nonlinear"]
)
def test_units_and_offsets_change_no_result(tmp_path, equations, method, is_adaptive):
    path = write_case(tmp_path, SCALED)
    settings = equations | {"solver.method": method}
    expected, ranges = solution_of_size_one(path, settings, is_adaptive, UNIT_SIZE)
    random = np.random.default_rng([len(equations), len(method), is_adaptive])
    offsets = dict(zip(("Oa", "Ob"), (1e4 * ranges).tolist(), strict=True))
    changes = [{name: factor} for name in ("Sa", "Sb", "L", "T") for factor in (1e-12, 1e12)]
    changes += [{name: offset} for name, offset in offsets.items()]
    for _ in range(3):
        factors = {name: float(random.choice([1e-12, 1e12])) for name in ("Sa", "Sb", "L", "T")}
        changes.append(factors | {name: size * int(random.integers(-1, 2)) for name, size in offsets.items()})
    worst = 0
    for change in changes:
        found, _ = solution_of_size_one(path, settings, is_adaptive, UNIT_SIZE | change)
        errors = abs(found - expected).max(axis=1) / ranges
        worst = max(worst, errors.max())
        assert errors.max() <= (10 * RTOL if is_adaptive else 1e-6), change
    print(f"largest change: {worst:.1e} of the range")
