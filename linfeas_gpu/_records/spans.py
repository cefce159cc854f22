"""What is known of each end of some ranges. Thousands of ends are kept without their zeros."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._inputs.home import Home, to_host
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Status

SIGNS = np.array([[-1.0], [1.0]])


class Place(NamedTuple):
    side: int  # 0 for a lower end
    k: int


class Packed(NamedTuple):
    """The nonzeros of a vector."""

    places: Array
    values: Array

    @classmethod
    def of(cls, vector: Array) -> Packed:
        vector = to_host(vector)
        places = np.flatnonzero(vector).astype(np.int32 if len(vector) < 2**31 else np.int64)
        return cls(places, vector[places])

    def whole(self, size: int) -> Array:
        vector = np.zeros(size, self.values.dtype)
        vector[self.places] = self.values
        return vector


_NO_MULTIPLIERS = Packed(np.zeros(0, np.int32), np.zeros(0))


class End(NamedTuple):
    answer: Optimum  # without its point, its multipliers and its form
    x: Packed
    y: Packed | None


@dataclass
class Spans:
    """On the host. The first index of `outer`, `inner` and `points` is the side."""

    forms: Any
    names: list[str]
    sides: Sequence[int]
    outer: Array
    inner: Array
    points: Any  # the best for each end, packed
    found: dict[Place, End] = field(default_factory=dict)
    home: Home | None = None

    @classmethod
    def within(
        cls, forms: Any, names: list[str], sides: Sequence[int], lo: Array, hi: Array
    ) -> Spans:
        """Start from what the bounds alone allow."""
        rows = np.repeat(np.arange(len(names)), np.diff(forms.indptr))
        outer = []
        ends = np.sort([forms.data * lo[forms.indices], forms.data * hi[forms.indices]], axis=0)
        for sign, terms in zip((-1, 1), ends, strict=True):
            size = np.bincount(rows, abs(terms), len(names))
            rounding = np.where(np.diff(forms.indptr) > 1, 1e-14 * size, 0.0)
            outer.append(np.bincount(rows, terms, len(names)) + sign * rounding)
        inner = np.full((2, len(names)), -SIGNS * math.inf)
        return cls(forms, names, sides, np.array(outer), inner, np.empty(inner.shape, object))

    @cached_property
    def _lengths(self) -> Array:
        return np.zeros(self.inner.shape)

    @cached_property
    def _is_decided(self) -> Array:
        return np.zeros(self.inner.shape, bool)

    def form(self, k: int) -> Array:
        stored = slice(*self.forms.indptr[k : k + 2])
        return Packed(self.forms.indices[stored], self.forms.data[stored]).whole(
            self.forms.shape[1]
        )

    def is_decided(self, place: Place) -> bool:
        return bool(self._is_decided[place])

    def open_places(self) -> list[Place]:
        places = (Place(side, k) for side in self.sides for k in range(len(self.names)))
        return [place for place in places if not self.is_decided(place)]

    def best_point(self, place: Place) -> Array | None:
        return None if (x := self.points[place]) is None else x.whole(self.forms.shape[1])

    def take(self, place: Place, answer: Optimum) -> None:
        x = to_host(answer.x)
        y = None if answer.multipliers is None else Packed.of(answer.multipliers)
        light = replace(answer, x=None, multipliers=None, problem=None, _asked={})
        self.found[place] = end = End(light, Packed.of(x), y)
        self._is_decided[place] = answer.status is not Status.UNDECIDED
        if math.isfinite(answer.value):
            self.outer[place] = answer.bound
            values = self.forms @ x.astype(float)
            # A proof's allowance for rounding grows with x, so of equal points keep the shorter.
            length = np.linalg.norm(x)
            gain = SIGNS * (values - self.inner)
            better = (gain > 0) | ((gain == 0) & (length < self._lengths))
            if better.any():
                boxed = np.empty(1, object)
                boxed[0] = end.x
                np.copyto(self.inner, values, where=better)
                self.points[better] = boxed
                self._lengths[better] = length

    def attained(self, within: float) -> list[Place]:
        """Return the open ends that some point takes to what is already proved."""
        with np.errstate(invalid="ignore"):
            is_near = ~self._is_decided & (abs(self.inner - self.outer) <= within)
        return [Place(side, k) for side, k in np.argwhere(is_near).tolist() if side in self.sides]

    def take_attained(self, place: Place, answer: Optimum) -> None:
        """The end shares its point with those that it has served, and keeps any multipliers."""
        y = self.found[place].y if place in self.found else None
        self.found[place] = End(answer, self.points[place], y or _NO_MULTIPLIERS)
        self.outer[place] = answer.bound
        self._is_decided[place] = True

    def given_back(self, vector: Array) -> Array:
        """Return a vector in the caller's array type."""
        if self.home is None:
            return vector
        return self.home.give_back(vector.astype(float), HOST, vector.dtype == np.float32)

    def answer(self, place: Place, rows: int) -> Optimum:
        light, x, y = self.found[place]
        return replace(
            light,
            x=self.given_back(x.whole(self.forms.shape[1])),
            multipliers=None if y is None else self.given_back(y.whole(rows)),
            _asked={"form": self.given_back(self.form(place.k))},
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"home": None}
