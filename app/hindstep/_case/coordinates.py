"""Coordinates in which a mesh stands for a body of revolution or a ball."""

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from hindstep._model.symbolic import ONE, Expr


class Coordinates:
    """These are Cartesian, axisymmetric or spherical coordinates. In the last two, x is the radius.

    Attributes:
        weight: The factor in every integral, which is 1, 2πx or 4πx².
    """

    def __init__(self, name: str, mesh: Mesh) -> None:
        self._radius = radius = ufl.SpatialCoordinate(mesh)[0]
        self._curvatures = {"cartesian": 0, "axisymmetric": 1, "spherical": 2}[name]
        self.weight = (ONE, 2 * np.pi * radius, 4 * np.pi * radius * radius)[self._curvatures]

    def divergence(self, flux: Expr) -> Expr:
        """Return the divergence of a vector in these coordinates."""
        if not self._curvatures:
            return ufl.div(flux)
        return ufl.div(flux) + self._curvatures * flux[0] / self._radius
