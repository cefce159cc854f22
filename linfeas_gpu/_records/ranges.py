"""What `ranges` returns."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.conflict import with_rest
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.spans import SIGNS, Packed, Place, Spans
from linfeas_gpu._show.cards import Card, Shown, counted
from linfeas_gpu._show.frames import frame
from linfeas_gpu._show.messages import describe_ranges
from linfeas_gpu._show.plots import plot_ranges
from linfeas_gpu.io._records import Saved

_SHOWN = 30
_PACKED = ("x", "multipliers", "history")


class Span(NamedTuple):
    """The two ends of one range. An end that was not asked for is None."""

    lower: Optimum | None
    upper: Optimum | None


class Ranges(Shown):
    """The range of each chosen variable or form. ``spans[k]`` or ``spans[name]`` has its two ends.

    Attributes
    ----------
    lower, upper
        Proved: no solution lies outside. They are infinite where there is no end, or none is known.
    inner_lower, inner_upper
        Attained, each by some solution. If an end is optimal, these are within the gap of those.
    names
        One for each range.
    status
        ``"optimal"`` if every end is optimal or unbounded; ``"infeasible"``; or ``"undecided"``.
    verdict
        If infeasible, the `Optimum` that has the certificate and the conflict.
    problem
        With `lazy`, the problem and the rows that were taken, to which the proofs refer.
    reason, message, seconds, stages
        As in a `Result`.
    """

    _read_from: tuple[Path, ...] = ()  # the problem's files

    def __init__(
        self,
        spans: Spans,
        reason: Reason,
        seconds: float,
        facts: dict[str, Any],
        stages: tuple[StageTotal, ...] = (),
        problem: Problem | None = None,
    ) -> None:
        self._spans = spans
        self._facts = facts
        self.seconds = seconds
        self.stages = stages
        self.problem = problem
        self.names = tuple(spans.names)
        ends = [end.answer for end in spans.found.values()]
        refuted = (
            place for place, end in spans.found.items() if end.answer.status == Status.INFEASIBLE
        )
        self.verdict = next((spans.answer(place, facts["rows"]) for place in refuted), None)
        self.inner_lower, self.inner_upper = spans.inner
        # A point that uses tol can pass a bound.
        self.lower, self.upper = SIGNS * np.maximum(SIGNS * spans.outer, SIGNS * spans.inner) + 0.0
        decided = sum(end.status != Status.UNDECIDED for end in ends)
        left = len(spans.sides) * len(self) - decided
        self.status = (
            Status.INFEASIBLE if self.verdict else Status.UNDECIDED if left else Status.OPTIMAL
        )
        self.reason = Reason.STALLED if left and reason is Reason.CONVERGED else reason
        self.message = (
            self.verdict.message if self.verdict else describe_ranges(decided, left, self.reason)
        )

    @property
    def success(self) -> bool:
        """Whether every end is known."""
        return self.status is Status.OPTIMAL

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, which: int | str) -> Span:
        if isinstance(which, str) and which not in self.names:
            raise KeyError(which)
        k = self.names.index(which) if isinstance(which, str) else range(len(self))[which]
        return Span(*(self._end(k, side) if side in self._spans.sides else None for side in (0, 1)))

    def _end(self, k: int, side: int) -> Optimum:
        """An end whose turn never came has the best point that the others found, and no proof."""
        spans = self._spans
        p, n = self._facts["rows"], spans.forms.shape[1]
        if self.verdict or (side, k) in spans.found:
            return self.verdict or spans.answer(Place(side, k), p)
        x = spans.best_point(Place(side, k))
        value = float(spans.inner[side, k])
        bound = float((self.lower, self.upper)[side][k])
        return Optimum(
            question=("least", "greatest")[side],
            status=Status.UNDECIDED,
            value=value,
            bound=bound,
            x=spans.given_back(np.zeros(n) if x is None else x),
            multipliers=np.zeros(p) if math.isfinite(bound) else None,
            reason=self.reason,
            message=self.message,
            history=np.array([[value, bound]]),
            iterations=0,
            seconds=0.0,
            _asked={"form": spans.form(k)},
            **{name: self._facts[name] for name in ("backend", "tol", "gap")},
        )

    def _outline(self, side: int, k: int) -> Optimum | None:
        """Return an end's answer without its vectors."""
        end = self._spans.found.get(Place(side, k))
        return end and end.answer

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {"name": list(self.names)}
        for side in self._spans.sides:
            name = ("lower", "upper")[side]
            ends = (self.verdict or self._outline(side, k) for k in range(len(self)))
            columns[name], columns[f"inner_{name}"] = (
                getattr(self, key).tolist() for key in (name, f"inner_{name}")
            )
            columns[f"{name}_status"] = [str(end.status) if end else "undecided" for end in ends]
        return columns

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each range, indexed by name."""
        return frame(self._columns()).set_index("name")

    def plot(self, ax: Any = None) -> Any:
        """Draw the intervals, thick where attained, and return the Matplotlib axes."""
        return plot_ranges(self.names, np.array([self.lower, self.upper]), self._spans.inner, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the ranges as .npz (which `load` reads back whole), .json or .csv."""
        from linfeas_gpu.io._write import save_answer

        save_answer(self._saved(), path, self._read_from)

    def _card(self, shown: int = _SHOWN) -> Card:
        if self.verdict is not None:
            return self.verdict._card()

        def cell(side: int, k: int) -> str:
            end = self._outline(side, k)
            outer = (self.lower, self.upper)[side][k]
            if end is not None and end.status != Status.UNDECIDED:
                return f"{round(end.value, 9) + 0 if end.success else outer:.6g}"
            return "{:.6g} to {:.6g}".format(*sorted((outer, self._spans.inner[side, k])))

        sides = self._spans.sides
        rows = [
            (name, *(cell(side, k) for side in sides), "")[:3]
            for k, name in enumerate(self.names[:shown])
        ]
        facts = {"ranges": " and ".join(("least", "greatest")[side] for side in sides)}
        facts["time"] = (
            f"{self.seconds:.3g} s, {counted(len(self), 'range')}, on {self._facts['backend']}"
        )
        return Card(self.status, self.message, facts, {"ranges": with_rest(rows, len(self))})

    def _saved(self) -> Saved:
        spans = self._spans
        ends = []
        arrays = {
            f"forms_{part}": getattr(spans.forms, part) for part in ("data", "indices", "indptr")
        }
        packed: dict[str, list[Packed]] = {name: [] for name in _PACKED}
        for count, (place, (answer, x, y)) in enumerate(spans.found.items()):
            its_header, its_arrays = answer._saved()
            history = its_arrays.pop("history").ravel()
            vectors = x, y or Packed.of(np.zeros(0)), Packed(np.arange(len(history)), history)
            for name, vector in zip(_PACKED, vectors, strict=True):
                packed[name].append(vector)
            its_header |= {"column_names": None, "has_multipliers": y is not None}
            ends.append([*place, its_header])
            arrays |= {f"end{count}_{name}": array for name, array in its_arrays.items()}
        for name, each in packed.items():
            arrays[f"{name}_starts"] = np.cumsum([0, *(len(v.places) for v in each)])
            for k, part in enumerate(Packed._fields):
                arrays[f"{name}_{part}"] = np.concatenate([v[k] for v in each] or [[]])
        header = {
            "kind": "ranges",
            **{k: getattr(self, k) for k in ("status", "reason", "message", "seconds")},
        }
        header |= {"table": self._columns(), "ends": ends, "facts": self._facts}
        header["layout"] = [spans.forms.shape[1], spans.sides]
        header["stages"] = self.stages
        if self.problem is not None and not checks.is_matrix_free(self.problem.A):
            header["problem"], its_arrays = self.problem._saved()
            arrays |= {
                name if name == "A" else f"problem_{name}": v for name, v in its_arrays.items()
            }
        return Saved(header, arrays | {"outer": spans.outer})

    @classmethod
    def _restored(cls, saved: Saved) -> "Ranges":
        from scipy import sparse

        header, arrays = saved
        n, sides = header["layout"]
        names = header["table"]["name"]
        parts = tuple(arrays[f"forms_{part}"] for part in ("data", "indices", "indptr"))
        forms = sparse.csr_array(parts, (len(names), n))
        forms.check_format()
        spans = Spans.within(forms, names, tuple(sides), np.zeros(n), np.zeros(n))
        of_ends: dict[str, dict[str, Array]] = {}
        for key, array in arrays.items():
            owner, _, name = key.partition("_")
            of_ends.setdefault(owner, {})[name] = array
        for count, (side, k, its_header) in enumerate(header["ends"]):
            its_arrays = of_ends.get(f"end{count}", {})
            if "has_multipliers" in its_header:  # Format 3 has whole vectors for each end.
                x, y, history = (_unpacked(of_ends[name], count) for name in _PACKED)
                its_arrays |= {"x": x.whole(n), "history": history.values.reshape(-1, 2)}
                if its_header["has_multipliers"]:
                    its_arrays["multipliers"] = y.whole(header["facts"]["rows"])
            spans.take(Place(side, k), Optimum._restored(Saved(its_header, its_arrays)))
        spans.outer = arrays["outer"]
        stages = tuple(StageTotal(*stage) for stage in header.get("stages", ()))
        problem = None
        if "problem" in header:
            problem = Problem._restored(
                Saved(header["problem"], of_ends["problem"] | {"A": arrays["A"]})
            )
        return cls(
            spans, Reason(header["reason"]), header["seconds"], header["facts"], stages, problem
        )


def _unpacked(parts: dict[str, Array], count: int) -> Packed:
    stored = slice(*parts["starts"][count : count + 2])
    return Packed(parts["places"][stored], parts["values"][stored])
