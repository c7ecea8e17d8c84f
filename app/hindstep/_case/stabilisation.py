"""Streamline upwinding (SUPG), after Brooks and Hughes.

Each cell's residual, with the time derivative and the sources, is tested with s·∇v beside v. The exact
solution has no residual, so the order is kept. The shift s does not depend on the time step, so the matrices
need no new assembly when that changes.
"""

import ufl
from dolfinx.mesh import Mesh

from hindstep._model.symbolic import Expr, scalar_form


def upwind_shift(mesh: Mesh, velocity: Expr, diffusion: Expr, degree: int) -> Expr:
    """Return s, which points along the stream. It is h/2p where advection dominates, for the degree p.

    Where diffusion dominates, it falls to |velocity|·h²/(12p³·diffusion), so that it damps nothing that is
    resolved. Both h and the diffusion are measured along the stream.
    """
    speed = ufl.sqrt(scalar_form(ufl.dot(velocity, velocity)))
    direction = velocity / speed
    rates = [scalar_form(rate) for rate in ufl.JacobianInverse(mesh) * direction]
    if mesh.ufl_cell().is_simplex:  # half the sum of the slopes of the barycentric coordinates
        per_length = (sum(map(abs, rates)) + abs(sum(rates))) / 2
    else:
        per_length = ufl.sqrt(sum(rate * rate for rate in rates))
    diffusive = 12 * degree**3 * ufl.dot(direction, diffusion * direction) * per_length / speed
    length = 1 / (per_length * ufl.sqrt(4 * degree**2 + diffusive * diffusive))
    return ufl.as_vector([ufl.conditional(ufl.gt(speed, 0), length * part, 0) for part in direction])
