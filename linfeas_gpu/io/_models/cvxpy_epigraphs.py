"""Rewrites CVXPY's piecewise-linear expressions as affine ones, with a variable for each corner.

A convex function is replaced by a variable that lies above it, and a concave one by a variable
below. That changes no solution of a constraint which follows CVXPY's rules of convexity.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom


class Unknown(Exception):
    """The argument names a part of an expression that is not piecewise linear."""


class Epigraphs:
    def __init__(self, plain: dict[int, Any]) -> None:
        """`plain` has a variable without attributes for each of the model's, by its id."""
        self._plain = plain
        #: The functions' names with their variables, and with expressions that must be >= 0.
        self.variables: list[tuple[str, Any]] = []
        self.definitions: list[tuple[str, Any]] = []

    def affine(self, node: Any) -> Any:
        name = type(node).__name__
        if isinstance(node, cp.Variable):
            return self._plain[node.id]
        if isinstance(node, cp.Parameter | cp.Constant):
            if node.value is None:
                raise ValueError(f"the parameter {node.name()!r} has no value")
            return cp.Constant(node.value)
        if not isinstance(node, Atom):
            raise Unknown(name)
        arguments = [self.affine(each) for each in node.args]
        if not node.variables():
            return cp.Constant(node.copy(arguments).value)
        if isinstance(node, AffAtom) and node.is_real():
            return node.copy(arguments)
        return self._epigraph(name, node, arguments)

    def _epigraph(self, name: str, node: Any, arguments: list[Any]) -> Any:
        x = arguments[0]
        sign = -1 if name in ("min", "minimum") else 1
        if name in ("maximum", "minimum"):
            return self._beyond(name, node.shape, node.shape, arguments, sign)
        if name == "abs":
            return self._beyond(name, x.shape, x.shape, [x, -x])
        if name == "norm1":
            each = self._beyond(name, x.shape, x.shape, [x, -x])
            return cp.sum(each, axis=node.axis, keepdims=node.keepdims)
        if name in ("max", "min", "norm_inf"):
            kept = cp.sum(x, axis=node.axis, keepdims=True).shape
            return self._beyond(
                name, node.shape, kept, [x, -x] if name == "norm_inf" else [x], sign
            )
        if name == "sum_largest" and getattr(node, "axis", None) is None:
            if node.k >= x.size:
                return cp.sum(x)
            level = self._beyond(name, (), (), [])
            return node.k * level + cp.sum(self._beyond(name, x.shape, x.shape, [x - level, 0]))
        raise Unknown(name)

    def _beyond(self, name: str, shape: Any, spread: Any, pieces: list[Any], sign: int = 1) -> Any:
        """Return a new variable that, in the shape `spread`, lies above or below each piece."""
        variable = cp.Variable(shape)
        self.variables.append((name, variable))
        wide = cp.reshape(variable, spread, order="F")
        self.definitions += [(name, sign * (wide - piece)) for piece in pieces]
        return variable
