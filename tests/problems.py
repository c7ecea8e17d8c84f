"""Problems and measurements that several tests share. `on_ranks` runs one of them under mpirun."""

import json
import sys
from itertools import product

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import hindstep
from support import EXAMPLES, python

REACTIONS = {
    "none": lambda x, t, u: 0 * u,
    "steady": lambda x, t, u: (1 + x[0]) * u,
    "moving": lambda x, t, u: (1 + x[0]) * ufl.cos(t) * u,
    "inseparable": lambda x, t, u: ufl.cos(x[0] * t) * u,
    "allen-cahn": lambda x, t, u: u - u**3,
}


def on_ranks(ranks, function, *arguments):
    return json.loads(python(__file__, function.__name__, json.dumps(arguments), ranks=ranks).stdout)


def quadratic(reaction, cells=4):
    """Its solution is quadratic in space, so that P2 has no error there, and its boundary data move."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    space = fem.functionspace(domain, ("Lagrange", 2))
    u, v = fem.Function(space), ufl.TestFunction(space)
    x, t = ufl.SpatialCoordinate(domain), fem.Constant(domain, 0.0)
    time, react = ufl.variable(t), REACTIONS[reaction]
    exact = (ufl.cos(3 * time + 1) * (1 + x[0] ** 2 + x[0] * x[1]) + ufl.exp(time) * x[1] ** 2) / 4
    source = ufl.diff(exact, time) - 0.1 * ufl.div(ufl.grad(exact)) - react(x, t, exact)
    problem = hindstep.Problem(
        u,
        (0.1 * ufl.dot(ufl.grad(u), ufl.grad(v)) - source * v) * ufl.dx,
        explicit=None if reaction == "none" else -react(x, t, u) * v * ufl.dx,
        time=t,
        bcs=[hindstep.Dirichlet(exact)],
        exact=exact,
    )

    a, b, _ = space.tabulate_dof_coordinates().T

    def truth(time):
        return (np.cos(3 * time + 1) * (1 + a**2 + a * b) + np.exp(time) * b**2) / 4

    return problem, truth


def largest_error(problem, truth, **settings):
    """Over all nodes and steps, and the run's result."""
    space, errors = problem.u.function_space, []

    def measure(state):
        errors.append(abs(state.u.x.array - truth(state.time)).max(initial=0))

    observers = [measure, *settings.pop("observers", [])]
    result = hindstep.solve(problem, **{"end": 1, "log": None, "observers": observers} | settings)
    return space.mesh.comm.allreduce(float(max(errors)), MPI.MAX), result


def case(name, **overrides):
    """An example; two underscores in a key stand for a dot."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return hindstep.load_case(EXAMPLES / f"{name}.toml", overrides)


def norm(function, values=None):
    """The root mean square over the owned dofs."""
    dofmap, comm = function.function_space.dofmap, function.function_space.mesh.comm
    size = dofmap.index_map.size_local * dofmap.index_map_bs
    owned = (function.x.array if values is None else values)[:size]
    return float(comm.allreduce(owned @ owned) / comm.allreduce(size)) ** 0.5


def final(case, **changes):
    return case.integrator(log=None, **changes).run().u.x.array.copy()


def two_fields():
    return case(
        "manufactured",
        mesh__cells=3,
        fields={
            "u": {
                "degree": 2,
                "diffusion": 0.1,
                "reaction": "-u*v^2 + 0.1*(1 - u)",
                "source": "manufactured",
                "exact": "cos(3*t + 1) * (1 + x*y) / 2",
            },
            "v": {
                "degree": 1,
                "diffusion": 0.05,
                "cross_diffusion": {"u": 0.01},
                "velocity": [0.1, "0.2*x"],
                "reaction": "u*v^2 - 0.2*v",
                "source": "manufactured",
                "exact": "sin(3*t + 2) * (1 + x - y) / 2",
            },
        },
        boundary=[{"field": name, "type": "dirichlet", "value": "exact"} for name in "uv"],
    )


def nonlinear_orders():
    """For each problem, scheme and order from 2 to 5."""
    system = two_fields().problem
    parts = [system.u.function_space.sub(i).collapse() for i in range(2)]
    (a, first), (b, second) = [(part.tabulate_dof_coordinates().T, np.ravel(dofs)) for part, dofs in parts]

    def system_truth(time):
        values = np.empty_like(system.u.x.array)
        values[first] = np.cos(3 * time + 1) * (1 + a[0] * a[1]) / 2
        values[second] = np.sin(3 * time + 2) * (1 + b[0] - b[1]) / 2
        return values

    rates = {}
    for name, problem in {"allen-cahn": quadratic("allen-cahn"), "system": (system, system_truth)}.items():
        for scheme, order in product(("implicit", "imex"), range(2, 6)):
            errors = [largest_error(*problem, step=1 / n, order=order, scheme=scheme)[0] for n in (64, 128)]
            rates[f"{name} {scheme} {order}"] = float(np.log2(errors[0] / errors[1]))
    return rates


def energy_residuals():
    residuals = []
    for reaction in ("steady", "moving"):
        problem, _ = quadratic(reaction)
        for order in range(1, 7):
            certificate = hindstep.Certificate(energy=True)
            settings = {"order": order, "solver": "direct", "observers": [certificate], "log": None}
            hindstep.solve(problem, end=1, step=0.02, **settings)
            residuals.append(certificate.summary()["energy_residual"])
    return residuals


def fingerprints():
    """Numbers that must not depend on the ranks. The coarse meshes leave ranks without cells."""
    cases = {
        "two cells": case("manufactured", mesh__cells=1),
        "direct": case("manufactured", solver__method="direct"),
        "iterative": case("manufactured", solver__method="iterative", time__end=0.5),
        "moving": case("manufactured", fields__u__reaction="x * cos(t) * u", time__end=0.5),
        "rough": case("quenched-slab", mesh__cells=3, time__end=0.02),
        "robin": case("cooled-slab", mesh__cells=3, time__end=0.1),
        "periodic": case("gray-scott", mesh__cells=6, time__end=10),
        "adaptive": case("allen-cahn", mesh__cells=6, time__end=0.3),
    }
    found = {}
    for name, each in cases.items():
        certificate = hindstep.Certificate()
        result = each.integrator(log=None, observers=[certificate]).run()
        found[name] = [norm(result.u), result.steps, certificate.bound or 0]
    return found


def public_meshes(files):
    """The mean of a solution that starts from 1 and decays at the rate 1, or the refusal."""
    found = {}
    for file in files:
        try:
            each = case(
                "cooled-slab", mesh={"file": file}, fields__u={"reaction": "-u", "initial": 1}, boundary=[]
            )
            found[file] = norm(each.integrator(log=None).run().u)
        except hindstep.InputError as error:
            found[file] = str(error)
    return found


def refusal_without_ghost_cells():
    """What a form over interior facets is told on a mesh without ghost cells, and on one with them."""
    messages = []
    for mode in (mesh.GhostMode.none, mesh.GhostMode.shared_facet):
        space = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, ghost_mode=mode), ("DG", 1))
        u, v = fem.Function(space), ufl.TestFunction(space)
        try:
            hindstep.Problem(u, ufl.jump(u) * ufl.jump(v) * ufl.dS)
            messages.append(None)
        except hindstep.InputError as error:
            messages.append(str(error))
    return messages


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
