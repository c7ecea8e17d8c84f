"""The Runge–Kutta start for a constant operator: collocation at the Laguerre nodes.

The method is singly implicit, and its matrix is the step matrix itself, so that it needs no
second factorisation. The k − 1 starting values take k² − 1 solves.
"""

import numpy as np
from numpy.polynomial.laguerre import laggauss, lagvander

from hindstep._algebra.layout import combine
from hindstep._algebra.linear_system import LinearSystem
from hindstep._stepping.bdf import shift, solve_fraction, weights
from hindstep._stepping.grid import Segment
from hindstep._stepping.history import History
from hindstep._stepping.polynomials import values_at


def start(system: LinearSystem, history: History, segment: Segment) -> None:
    order, sigma, layout = history.order, shift(history), system.layout
    b0 = weights(order)[0]
    nodes, node_weights = laggauss(order)
    moments = (node_weights[:, None] * lagvander(nodes, order - 1)).T
    ends = lagvander(b0, order)[0, 1:]

    # The nodes reach past t_k, perhaps past the end of the run, so the data are interpolated.
    loads, values = [layout.vector() for _ in range(order + 1)], []
    for index, load in enumerate(loads):
        values.append(system.boundary_values(segment.inside(history.grid.time(index))).copy())
        system.load.add_to(load)
    system.linearise(history.time, sigma, history.levels[0])

    stage, rhs, total = (layout.vector() for _ in range(3))
    relative = 1e-13
    for index in range(order - 1):
        u = history.levels[0]
        tolerance = relative * sigma * layout.least_norm(history.weighted(0, system.mass.terms[0].matrix))
        expansion = moments @ [values_at(index + node / b0, order + 1) for node in nodes]
        u.copy(total)
        combine(stage, [-1], [u])
        for row, end in zip(expansion, ends, strict=True):
            system.operator.mult(stage, rhs)
            rhs.maxpy(row, loads)
            boundary = row @ np.array(values) + stage.array_r[system.constraints.fixed]
            stage.zeroEntries()
            system.invert(rhs, stage, boundary, tolerance)
            total.axpy(-end, stage)
        system.mass.mult(total, rhs)
        rhs.aypx(sigma, loads[index + 1])
        new = history.next_level()
        total.copy(new)
        system.invert(rhs, new, values[index + 1], tolerance)
        # The last stage is of order k in the step, and the error of the step of order k + 1.
        miss = layout.relative(stage, new) ** (1 + 1 / order)
        relative = np.clip(solve_fraction(order) * np.nan_to_num(miss), 1e-13, 1e-9)
        history.push()
