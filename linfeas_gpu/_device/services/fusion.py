"""Elementwise work, written once and run in one pass where a backend can compile it.

A *formula* is a function of a namespace and some arguments: float64 vectors, 0-d arrays, numbers,
None, or named tuples of those. It returns a tuple of vectors and reductions. `Fuser` calls it on
the arrays themselves; a backend's subclass has `traced` record it, and compiles that.
"""

from __future__ import annotations

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.matrix.sweep import Products
from linfeas_gpu._device.place.space import Array, HostSpace, Space

_FLOAT = np.dtype(np.float64)
_PLACE = np.dtype(np.int64)
_NUMBERS = float, int
Formula = Callable[..., tuple[Array, ...]]


class Fuser:
    """Runs formulas on the array library's own operations. It is also their namespace."""

    def __init__(self, space: Space) -> None:
        xp = space.xp
        self.space = space
        self._nothing = space.full(1, 0.0)
        self.where = xp.where
        self.sqrt = xp.sqrt
        self.largest = space.largest
        self.count = space.count
        self.maximum, self.minimum = (
            f if isinstance(space, HostSpace) else functools.partial(self._on_arrays, f)
            for f in (xp.maximum, xp.minimum)
        )

    def _on_arrays(self, function: Callable[..., Array], a: Array, b: Array) -> Array:
        return function(a, self.space.zero + b if isinstance(b, float) else b)

    def dot(self, a: Array, b: Array) -> Array:
        return a @ b

    def pick(self, values: Array, places: Array) -> Array:
        """Take from an argument by places that count from 1. Place 0 gives zero."""
        xp = self.space.xp
        return xp.take(xp.concat([self._nothing, values]), places)

    def take(self, values: Array, places: Array) -> Array:
        return self.space.xp.take(values, places)

    def __call__(self, formula: Formula, *arguments: Any, out: tuple[Array, ...] = ()) -> Any:
        """`out` offers arrays for the first results, and may hold arguments. Use what returns."""
        return formula(self, *arguments)


class OffersFusion(ABC):
    """An operator, or a whole space, whose backend compiles formulas."""

    @functools.cached_property
    @abstractmethod
    def fuser(self) -> Fuser: ...


def fuser_of(A: Products) -> Fuser:
    return A.fuser if isinstance(A, OffersFusion) else fuser_in(A.space)


def fuser_in(space: Space) -> Fuser:
    return space.fuser if isinstance(space, OffersFusion) else Fuser(space)


def first_where(space: Space, test: Callable[..., Array], *arguments: Any) -> int | None:
    """Return the first place where a test holds. It is written as a formula is, but gives a mask.

    Where formulas are compiled, the usual answer, None, takes one launch.
    """
    fuse = fuser_in(space)
    if isinstance(space, OffersFusion) and not space.read(*fuse(_counted(test), *arguments))[0]:
        return None
    return space.first(test(fuse, *arguments))


@functools.cache
def _counted(test: Callable[..., Array]) -> Formula:
    return lambda xp, *arguments: (xp.count(test(xp, *arguments)),)


class Node:
    """One operation of a traced formula."""

    def __init__(self, operation: str, *operands: Any) -> None:
        leaf = operation in ("vector", "scalar", "constant")
        self.operation = operation
        self.operands: tuple[Any, ...] = tuple(
            v if leaf or isinstance(v, Node) else Node("constant", float(v)) for v in operands
        )

    def __getattr__(self, name: str) -> Callable[..., Node]:
        """A node also serves as the namespace, whose functions make nodes."""
        return functools.partial(Node, name)

    def count(self, mask: Node) -> Node:
        one = Node("where", mask, 1.0, 0.0)
        return Node("dot", one, one)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on the values of its arguments: use xp.where")

    __hash__ = object.__hash__


def _operator(name: str, swapped: bool) -> Callable[..., Node]:
    return lambda *operands: Node(name, *operands[:: -1 if swapped else 1])


for _name in ("add", "sub", "mul", "truediv", "and", "or", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Node, f"__{_name}__", _operator(_name, False))
    setattr(Node, f"__r{_name}__", _operator(_name, True))
for _name in ("neg", "abs"):
    setattr(Node, f"__{_name}__", _operator(_name, False))


class Program(NamedTuple):
    """A traced formula. A step is an operation and the numbers of the steps that it uses.

    The operand of "vector" and "scalar", and both of "take" and "pick", number arguments instead.
    """

    steps: tuple[tuple[Any, ...], ...]
    results: tuple[int | None, ...]
    #: The arguments that are read in step with the loop, as places, and as tables.
    vectors: tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]] = (), (), ()

    def reduces(self, result: int) -> bool:
        return self.steps[result][0] in ("dot", "largest")

    def length(self, arguments: list[Any]) -> int | None:
        """Return the length of the loop, or None if all the arguments are scalars.

        Compiled code trusts its pointers, so a vector of another type or length is refused here.
        """
        values, places, tables = self.vectors
        for k in (*values, *tables):
            if arguments[k].dtype != _FLOAT or arguments[k].ndim != 1:
                raise TypeError(f"argument {k} of a formula must be a float64 vector")
        for k in places:
            if arguments[k].dtype != _PLACE or arguments[k].ndim != 1:
                raise TypeError(f"argument {k} of a formula must be a vector of int64 places")
        lengths = {arguments[k].shape[0] for k in (*values, *places)}
        if len(lengths) > 1:
            raise ValueError(f"a formula's vectors differ in length: {sorted(lengths)}")
        return lengths.pop() if lengths else None


def checked_outputs(out: tuple[Array, ...], length: int | None) -> Iterator[Array]:
    """Yield the arrays that are offered for the results, if compiled code can write to them."""
    for array in out:
        fits = array.shape == (() if length is None else (length,)) and array.flags.c_contiguous
        if not (fits and array.dtype == _FLOAT):
            raise ValueError("an array for a formula's result must be float64, and of its length")
        yield array


def flattened(arguments: tuple[Any, ...]) -> tuple[list[Any], tuple[Any, ...]]:
    """Return the arrays and numbers among the arguments, and a key for all else about them."""
    flat: list[Any] = []
    return flat, _kinds(arguments, flat)


def _kinds(values: tuple[Any, ...], flat: list[Any]) -> tuple[Any, ...]:
    kinds: list[Any] = []
    for value in values:
        if value is None or value is True or value is False:
            kinds.append(value)
        elif isinstance(value, tuple):
            kinds.append((type(value), _kinds(value, flat)))
        else:
            flat.append(value)
            is_number = isinstance(value, _NUMBERS)
            kinds.append("number" if is_number else "vector" if value.ndim else "scalar")
    return tuple(kinds)


@functools.cache
def traced(formula: Formula, kinds: tuple[Any, ...]) -> Program:
    def symbol(kind: Any, places: Iterator[int]) -> Any:
        if isinstance(kind, tuple):
            members = [symbol(each, places) for each in kind[1]]
            return tuple(members) if kind[0] is tuple else kind[0](*members)
        if isinstance(kind, str):
            return Node("vector" if kind == "vector" else "scalar", next(places))
        return kind

    steps: dict[tuple[Any, ...], int] = {}

    @functools.cache
    def number(node: Node) -> int:
        operands = node.operands
        if node.operation in ("take", "pick"):
            operands = tuple(argument.operands[0] for argument in operands)
        step = node.operation, *(number(v) if isinstance(v, Node) else v for v in operands)
        return steps.setdefault(step, len(steps))

    places = itertools.count()
    found = formula(Node("constant", 0.0), *(symbol(kind, places) for kind in kinds))
    results = tuple(None if node is None else number(node) for node in found)
    gathers = [step for step in steps if step[0] in ("take", "pick")]
    values = tuple(step[1] for step in steps if step[0] == "vector")
    vectors = values, tuple(step[2] for step in gathers), tuple(step[1] for step in gathers)
    return Program(tuple(steps), results, vectors)


def clip(xp: Any, values: Array, low: Array, high: Array) -> Array:
    return xp.minimum(xp.maximum(values, low), high)


def ratio(xp: Any, numerator: Array, denominator: Array) -> Array:
    """Divide by a non-negative denominator, giving zero where it is zero."""
    return xp.where(denominator > 0, numerator / denominator, 0.0)
