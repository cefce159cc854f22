"""Matches pandas series and frames to rows and variables by label, as pandas users expect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple


class Labels(NamedTuple):
    """The labels of one axis of A, as text."""

    unit: str
    texts: Sequence[str] | None
    #: Whether they came with a frame, so that other labels are a mistake and not a coincidence.
    binding: bool = False

    def aligned(self, name: str, values: Any) -> Any:
        """Return labelled values in this order. Anything else passes unchanged."""
        if self.texts is None or not is_labelled(values):
            return values
        theirs = texts_of(values.index)
        ours = list(self.texts)
        if theirs == ours:
            return values.to_numpy()
        place = {label: k for k, label in enumerate(theirs)}
        if len(place) == len(theirs) == len(ours) and place.keys() == set(ours):
            return values.to_numpy()[[place[label] for label in ours]]
        if not self.binding or are_default(theirs) or are_default(ours):
            return values
        odd = sorted(place.keys() ^ set(ours))
        raise ValueError(
            f"{name} and A have different {self.unit} labels"
            f"{f', such as {odd[0]!r}' if odd else ''}; pass {name}.to_numpy() to ignore them"
        )

    def aligned_columns(self, A: Any) -> Any:
        """Return a frame with its columns in this order. Anything else passes unchanged."""
        if not (is_labelled(A) and hasattr(A, "columns")):
            return A
        ordered = self.aligned("A", A.T)
        return A if is_labelled(ordered) else type(A)(ordered.T, index=A.index)

    def aligned_bounds(self, bounds: Any) -> Any:
        if isinstance(bounds, list | tuple) and len(bounds) == 2:
            series = [end for end in bounds if is_labelled(end)]
            # Two series could be two variables' pairs, unless their labels say otherwise.
            lone = len(series) == 1 and not any(isinstance(e, list | tuple) for e in bounds)
            if lone or (series and set(texts_of(series[0].index)) == set(self.texts or ())):
                low, high = (self.aligned("bounds", end) for end in bounds)
                return SimpleNamespace(lb=_unlabelled(low), ub=_unlabelled(high))
        pair = is_labelled(bounds) and bounds.shape in ((2,), (1, 2))
        return bounds if pair else self.aligned("bounds", bounds)


class NamedByFunction(Sequence[str]):
    """Names that are made when they are asked for."""

    def __init__(self, name_at: Callable[[int], object], size: int) -> None:
        self._name_at = name_at
        self._places = range(size)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, where: Any) -> Any:
        places = self._places[where]
        if isinstance(places, range):
            return tuple(str(self._name_at(i)) for i in places)
        return str(self._name_at(places))


def _unlabelled(values: Any) -> Any:
    return values.to_numpy() if is_labelled(values) else values


def is_labelled(values: Any) -> bool:
    return hasattr(values, "reindex") and hasattr(values, "index")


def texts_of(index: Any) -> list[str]:
    return [str(label) for label in index]


def are_default(texts: Sequence[str]) -> bool:
    return all(text == str(k) for k, text in enumerate(texts))


def labels_of(A: Any) -> tuple[Labels, Labels]:
    if is_labelled(A) and hasattr(A, "columns"):
        return Labels("row", texts_of(A.index), True), Labels("column", texts_of(A.columns), True)
    return Labels("row", None), Labels("column", None)
