"""This module reads the plane on which a solid is cut open, such as "z = 0.5" or "x + 2*y = 1"."""

import ast
from dataclasses import dataclass

import numpy as np

from hindstep._errors import InputError, quoted
from hindstep._expressions.syntax import parse

_ROUNDING = 1e-12  # of the coordinates, so that a cut may lie on a face of the solid


@dataclass(frozen=True)
class Cut:
    """The plane has the points p with normal·p = offset. The normal has length 1."""

    text: str
    normal: np.ndarray
    offset: float

    def meets(self, points: np.ndarray, cells: np.ndarray) -> bool:
        """Return whether the plane passes through a cell, or touches one."""
        heights = points @ self.normal - self.offset
        heights[abs(heights) <= _ROUNDING * (abs(points) @ abs(self.normal))] = 0
        signs = np.sign(heights).astype(np.int8)[cells]
        return bool((signs.min(axis=1) * signs.max(axis=1) <= 0).any())

    def missed(self, extent: str) -> InputError:
        """Return the error for a plane that meets no cell of a mesh with this extent."""
        return InputError(f"the plane {quoted(self.text)} misses the mesh, which lies in {extent}. Move it.")


def read_cut(text: str, dimension: int) -> Cut:
    """Return the plane of a linear equation, or raise an InputError. `dimension` is that of the cells."""
    try:
        left, right = text.replace("==", "=").split("=")
        with np.errstate(all="raise"):
            terms = _terms(parse(left)) - _terms(parse(right))
            terms /= np.linalg.norm(terms[:3])
    except (InputError, ValueError, ArithmeticError, RecursionError):
        raise InputError(
            f'{quoted(text)} is not a plane. Give a linear equation in x, y, z and numbers, as in "z = 0.5".'
        ) from None
    if dimension != 3:
        raise InputError(f"only a 3D mesh can be cut, and this one is {dimension}D. Remove the cut.")
    return Cut(" = ".join(" ".join(side.split()) for side in (left, right)), terms[:3], -terms[3])


def _terms(node: ast.expr) -> np.ndarray:
    """Return the factors of x, y, z and 1 in an expression. Raise a ValueError unless it is linear."""
    match node:
        case ast.Constant(int() | float() as number):
            return np.array([0, 0, 0, 1]) * float(number)
        case ast.Name("x" | "y" | "z" as axis):
            return np.eye(4)["xyz".index(axis)]
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return _terms(operand) * (1 if isinstance(sign, ast.UAdd) else -1)
        case ast.BinOp(left, operation, right):
            first, second = _terms(left), _terms(right)
            match operation:
                case ast.Add():
                    return first + second
                case ast.Sub():
                    return first - second
                case ast.Mult() if not first[:3].any():
                    return first[3] * second
                case ast.Mult() if not second[:3].any():
                    return first * second[3]
                case ast.Div() if not second[:3].any():
                    return first / second[3]
    raise ValueError
