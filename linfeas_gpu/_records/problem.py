"""A system of linear inequalities, checked and ready to be solved any number of times."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import check_indices, is_sparse
from linfeas_gpu._device.place.kept import Kept
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.fusion import first_where
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.groups import checked_groups
from linfeas_gpu._inputs.home import Home, home_of, to_host
from linfeas_gpu._inputs.labels import Labels, NamedByFunction, are_default, labels_of
from linfeas_gpu._inputs.objective import checked_objective
from linfeas_gpu._inputs.stacking import stacked
from linfeas_gpu._records.quota import Quota
from linfeas_gpu.io._records import LOST_OBJECTIVE_NOTE, RELAXED_NOTE, LinearObjective, Saved

_SIDES = ("lower", "upper", "lo", "hi")
_HEADER = ("row_names", "column_names", "name", "notes")
_FAMILIES = ("details_", "group_", "quota_")

#: Files of format 4 and earlier have this note. Up to format 3 they have no mask beside it.
_INTEGER_NOTE = "Integrality is ignored: integer variables are treated as continuous."

_SAME: Any = ...
Names = Sequence[str] | None
GivenNames = Iterable[object] | Callable[[int], object] | None


class Problem:
    """The system ``lower <= A x <= b``, ``lo <= x <= hi``.

    Parameters
    ----------
    A, b, lower, bounds
        As for `solve`. A is kept by reference where its type allows. The sides and bounds are
        copied, unless they are read-only NumPy vectors of over half a million numbers.
    row_names, column_names
        Names to use in messages and conflicts. A pandas frame brings its own. For rows, a function
        of the position will do: it is called only for the rows that are shown.
    name
        A title.
    notes
        Remarks that travel with the problem, such as what a file's reader ignored.
    groups
        Named sets of rows, which may overlap: positions, a slice, a mask or row names for each.
    quotas
        Each `Quota` adds a side that only a share of some rows must meet.
    integrality
        1 or True for each variable that must be whole, as in `scipy.optimize.milp`.
    objective
        A cost to minimise, or ``(cost, sense, constant)`` with the sense ``"minimize"`` or
        ``"maximize"``. No question optimises it. It is written to files, and `explain` checks
        whether it is bounded.
    variables
        In place of A, the number of variables of a problem that has no stated rows.

    Attributes
    ----------
    A
        The matrix: dense, CSR or matrix-free.
    lower, upper, lo, hi
        The sides of the rows and the bounds: read-only vectors, infinite where absent.
    integrality
        The mask of the variables that must be whole, as a NumPy array.
    objective
        Its `cost`, `sense` and `constant`; or None.
    groups
        The rising positions of each group's rows.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.Problem([[1, 1], [1, -1]], [4, 0], bounds=(1, None))
    <Problem: 2 rows, 2 variables>
    """

    #: Gives the object of a modelling tool that a "row" or a "bound" at some position came from.
    _source: Callable[[str, int], Any] | None = None
    #: Makes moves in the tool's model, and returns what undoes them.
    _apply: Callable[[Sequence[Any]], Callable[[], None]] | None = None
    #: The positions of rows that a converter added, and that no repair may move.
    _definitions: Sequence[int] = ()
    #: That of the products from which the rows were fetched, if it is coarser than float64.
    _precision = 0.0
    #: The refusal that stands unless the linear part of a model, which this is, has a conflict.
    _left_out = ""
    #: The files that it came from, which nothing made of it may replace.
    _read_from: tuple[Path, ...] = ()

    def __init__(
        self,
        A: Any = None,
        b: Any = None,
        *,
        lower: Any = None,
        bounds: Any = None,
        row_names: GivenNames = None,
        column_names: Iterable[object] | None = None,
        name: str = "",
        notes: Iterable[str] = (),
        groups: Mapping[str, Any] | None = None,
        quotas: Iterable[Quota] = (),
        integrality: Any = None,
        objective: Any = None,
        variables: int | None = None,
    ) -> None:
        if variables is not None:
            if A is not None:
                raise TypeError("variables= is for a problem without A")
            A = np.zeros((0, checks.count("variables", variables)))
        if _is_constraint(A) or (isinstance(A, list | tuple) and any(map(_is_constraint, A))):
            if b is not None or lower is not None:
                raise TypeError("a LinearConstraint brings its own sides: leave out b and lower")
            A, lower, b = _stack([A] if _is_constraint(A) else A)
        rows, columns = labels_of(A)
        self._kept = Kept()
        self._home: Home = checks.home_for(A, b, lower)
        space = self._home.space
        with space.activate(), np.errstate(invalid="ignore"):
            self.A: Any = checks.matrix("A", A, space)
            p, n = self.shape
            quotas = [quotas] if isinstance(quotas, Quota) else list(quotas or ())
            if not all(isinstance(quota, Quota) for quota in quotas):
                raise TypeError("quotas must be a list of linfeas_gpu.Quota")
            if b is None and lower is None and p and not quotas:
                raise TypeError("the rows need a side: pass b, lower or both")
            self.row_names: Names = _names("row_names", row_names, p, rows)
            names = _names("column_names", column_names, n, columns)
            self.column_names = None if names is None else tuple(names)
            self._rows = rows = rows if rows.binding else Labels("row", self.row_names)
            self._columns = columns if columns.binding else Labels("column", self.column_names)
            self.groups = checked_groups(groups, p, rows)
            self.quotas = tuple(q._resolved(k, self.groups, p, rows) for k, q in enumerate(quotas))
            b = rows.aligned("b", b)
            lower = rows.aligned("lower", lower)
            bounds = self._columns.aligned_bounds(bounds)
            self.integrality: Array = checks.integrality(
                self._columns.aligned("integrality", integrality), n
            )
            given = checked_objective(objective, n, self._columns)
            self.objective = None if given is None else LinearObjective(*given)
            self.name = str(name)
            self.notes = tuple(map(str, notes))
            lent = isinstance(self, Borrowing)
            self.upper: Array = checks.side("b", b, p, space, math.inf, "row", lent)
            self.lower: Array = checks.side("lower", lower, p, space, -math.inf, "row", lent)
            self.lo, self.hi = checks.bounds(bounds, n, space)
            self._snap_whole_bounds()
            self._refuse_crossed("row", self.lower, self.upper, "side")
            self._refuse_crossed("variable", self.lo, self.hi, "bound")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of variables."""
        return int(self.A.shape[0]), int(self.A.shape[1])

    def replace(
        self, *, b: Any = _SAME, lower: Any = _SAME, bounds: Any = _SAME, objective: Any = _SAME
    ) -> Problem:
        """Return the problem with other sides, bounds or objective. It shares A.

        What is left out stays as it is. None takes it away.

        Examples
        --------
        >>> import linfeas_gpu as lf
        >>> lf.Problem([[1, 1]], 4).replace(b=3).upper
        array([3.])
        """
        new = self._copy()
        space = self._home.space
        p, n = self.shape
        with space.activate(), np.errstate(invalid="ignore"):
            if b is not _SAME:
                new.upper = checks.side("b", self._rows.aligned("b", b), p, space, math.inf, "row")
            if lower is not _SAME:
                lower = self._rows.aligned("lower", lower)
                new.lower = checks.side("lower", lower, p, space, -math.inf, "row")
            if bounds is not _SAME:
                new.lo, new.hi = checks.bounds(self._columns.aligned_bounds(bounds), n, space)
            if objective is not _SAME:
                given = checked_objective(objective, n, self._columns)
                new.objective = None if given is None else LinearObjective(*given)
                new.notes = tuple(note for note in self.notes if note != LOST_OBJECTIVE_NOTE)
            new._snap_whole_bounds()
            new._refuse_crossed("row", new.lower, new.upper, "side")
            new._refuse_crossed("variable", new.lo, new.hi, "bound")
        return new

    def with_rows(
        self, A: Any, b: Any = None, *, lower: Any = None, row_names: GivenNames = None
    ) -> Problem:
        """Return the problem with more rows after its own. Stored matrices are copied into one.

        Examples
        --------
        >>> import linfeas_gpu as lf
        >>> lf.Problem([[1, 1]], 4).with_rows([[1, -1]], lower=0)
        <Problem: 2 rows, 2 variables>
        """
        more = Problem(self._columns.aligned_columns(A), b, lower=lower, row_names=row_names)
        space = self._home.space
        with space.activate():
            sides = (checks.real_array("b", side, space) for side in (more.lower, more.upper))
            return self._above(checks.matrix("A", more.A, space), *sides, names=more.row_names)

    def _above(self, A: Any, *sides: Array, names: Sequence[str | None] | None) -> Problem:
        """The same for rows that have been checked, and their lower and upper sides."""
        new = self._copy()
        p = self.shape[0]
        space = self._home.space
        new.A = stacked(self.A, A, self._home)
        new.lower, new.upper = (
            checks.frozen(space.xp.concat([ours, theirs]))
            for ours, theirs in zip((self.lower, self.upper), sides, strict=True)
        )
        if self.row_names or names:
            given = self.row_names or (f"row {i}" for i in range(p))
            added = names or [None] * A.shape[0]
            new.row_names = (*given, *(name or f"row {i}" for i, name in enumerate(added, p)))
        new._rows = Labels("row", new.row_names)
        new._kept = Kept()
        if (source := self._source) is not None:
            new._source = lambda kind, i: None if kind == "row" and i >= p else source(kind, i)
        return new

    def _moved_to(self, home: Home) -> Problem:
        """Return a problem without rows in another place."""
        new = self._copy()
        new._home = home
        with home.space.activate():
            new.A = home.space.full((0, self.shape[1]), 0.0)
            for name, end in self._ends().items():
                setattr(new, name, checks.frozen(home.space.asarray(to_host(end))))
        return new

    def _without(self, rows: Array, bounds: Array = False) -> Problem:
        """Return the problem in which the rows and the variables of host masks are unlimited."""
        lower, upper, lo, hi = map(to_host, self._ends().values())
        return self.replace(
            b=np.where(rows, math.inf, upper),
            lower=np.where(rows, -math.inf, lower),
            bounds=np.c_[np.where(bounds, -math.inf, lo), np.where(bounds, math.inf, hi)],
        )

    def _copy(self) -> Problem:
        new = object.__new__(type(self))
        vars(new).update(vars(self))
        return new

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem as .npz, which `read` and `load` open whole, or as .mps or .lp."""
        from linfeas_gpu.io._write import save_problem

        save_problem(self._saved(), path, self._read_from)

    def relaxed(self) -> Problem:
        """Return the problem without integrality: its LP relaxation. It shares A.

        Examples
        --------
        >>> import linfeas_gpu as lf
        >>> seats = lf.Problem([[4, 6]], 25, lower=25, bounds=(0, None), integrality=[1, 1])
        >>> print(lf.solve(seats).status, lf.solve(seats.relaxed()).status)
        infeasible feasible
        """
        if not self._has_integers:
            return self
        new = self._copy()
        new.integrality = checks.integrality(None, self.shape[1])
        new.notes = (*(note for note in self.notes if note != _INTEGER_NOTE), RELAXED_NOTE)
        return new

    @property
    def _has_integers(self) -> bool:
        return _INTEGER_NOTE in self.notes or bool(self.integrality.any())

    @property
    def _is_relaxed(self) -> bool:
        return RELAXED_NOTE in self.notes

    def _ends(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _SIDES}

    def _saved(self) -> Saved:
        if checks.is_matrix_free(self.A):
            raise TypeError("a matrix-free problem cannot be saved: it has no entries to write")
        header = {"kind": "problem", **{name: getattr(self, name) for name in _HEADER}}
        header["row_names"] = self.row_names and tuple(self.row_names)
        arrays = {"A": self.A, **self._ends()}
        if self.integrality.any():
            arrays["integrality"] = self.integrality
        if self.objective is not None:
            arrays["cost"], *header["objective"] = self.objective
        arrays |= {f"group_{k}": rows for k, rows in enumerate(self.groups.values())}
        header["quotas"] = [
            vars(q) | {"rows": q.rows if isinstance(q.rows, str) else None} for q in self.quotas
        ]
        arrays |= {f"quota_{k}": q._positions(self.groups) for k, q in enumerate(self.quotas)}
        return Saved(header | {"groups": list(self.groups)}, arrays)

    @staticmethod
    def _restored(saved: Saved) -> Problem:
        header, arrays = saved
        details = {k[8:]: v for k, v in arrays.items() if k.startswith("details_")}
        problem = (Example if details else Problem)(
            arrays["A"],
            arrays["upper"],
            lower=arrays["lower"],
            bounds=np.column_stack([arrays["lo"], arrays["hi"]]),
            integrality=arrays.get("integrality"),
            objective=(arrays["cost"], *header["objective"]) if "objective" in header else None,
            **{name: header[name] for name in _HEADER},
            quotas=[
                Quota(**q | ({} if q["rows"] is not None else {"rows": arrays[f"quota_{k}"]}))
                for k, q in enumerate(header.get("quotas", ()))
            ],
            groups={name: arrays[f"group_{k}"] for k, name in enumerate(header.get("groups", ()))},
        )
        if isinstance(problem, Example):
            problem.details = details
        known = "A", "integrality", "cost", *_SIDES
        unused = (k for k in arrays if k not in known and not k.startswith(_FAMILIES))
        problem.notes += tuple(f"The variable {name!r} is ignored." for name in unused)
        return problem

    def __getstate__(self) -> dict[str, Any]:
        """A home holds modules, so an array of the caller's type stands in for it."""
        home = self._home
        with home.space.activate():
            return {
                **vars(self),
                "_source": None,
                "_apply": None,
                "_home": home.give_back(home.space.full(1, 0.0), home.space, True),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _home=home_of(state["_home"]))
        for end in self._ends().values():
            checks.frozen(end)

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        return f"<Problem{title}: {self.shape[0]:,} rows, {self.shape[1]:,} variables>"

    def _label(self, kind: str, index: int) -> str:
        names = self.row_names if kind == "row" else self.column_names
        return f"{kind} {index}" + (f" ({names[index]!r})" if names else "")

    def _snap_whole_bounds(self) -> None:
        """An integer variable's bound of 0.3 / 0.1, which is 2.9999999999999996, means 3."""
        if not self.integrality.any():
            return
        for name in ("lo", "hi"):
            bound = to_host(getattr(self, name))
            is_noise = self.integrality & np.isclose(bound, bound.round(), rtol=1e-14, atol=1e-14)
            snapped = np.where(is_noise, bound.round() + 0.0, bound)
            setattr(self, name, checks.frozen(self._home.space.asarray(snapped)))

    def _refuse_crossed(self, kind: str, low: Array, high: Array, word: str) -> None:
        space = self._home.space
        for block in space.blocks(low.shape[0]):
            ends = space.asarray(low[block]), space.asarray(high[block])
            if (i := first_where(space, _are_crossed, *ends)) is not None:
                i += block.start
                raise ValueError(
                    f"{self._label(kind, i)} can never hold: its lower {word} is "
                    f"{float(low[i])!r} and its upper {word} is {float(high[i])!r}"
                )


class Borrowing(Problem):
    """A problem that lives for only one call, and so may share the caller's long sides."""


class Example(Problem):
    """A `Problem` whose dictionary `details` holds the arrays needed to draw it."""

    details: dict[str, Array]

    def _saved(self) -> Saved:
        header, arrays = super()._saved()
        details = getattr(self, "details", {})
        return Saved(header, arrays | {f"details_{k}": v for k, v in details.items()})


def _are_crossed(xp: Any, low: Array, high: Array) -> Array:
    return (low > high) | (low == math.inf) | (high == -math.inf)


def _is_constraint(item: Any) -> bool:
    # A comes last: asking a sparse matrix for it can make a dense copy.
    return all(hasattr(item, field) for field in ("lb", "ub", "A"))


def _stack(constraints: Any) -> tuple[Any, Array, Array]:
    """Join `scipy.optimize.LinearConstraint` objects into one matrix and its two sides."""
    blocks: list[Any] = []
    lowers = []
    uppers = []
    for k, item in enumerate(constraints):
        if not _is_constraint(item):
            raise TypeError(f"constraint {k} is a {type(item).__name__}, not a LinearConstraint")
        block = checks.matrix(f"constraint {k}: A", item.A, HOST)
        if is_sparse(block):
            check_indices(f"constraint {k}: A", "indices", block.indices, block.shape[1])
        p, n = block.shape
        if blocks and n != blocks[0].shape[1]:
            raise ValueError(f"constraint {k} has {n} columns; the first has {blocks[0].shape[1]}")
        blocks.append(block)
        lowers.append(checks.side(f"constraint {k}: lb", item.lb, p, HOST, -math.inf, "row"))
        uppers.append(checks.side(f"constraint {k}: ub", item.ub, p, HOST, math.inf, "row"))
    if len(blocks) == 1:
        A = blocks[0]
    elif any(map(is_sparse, blocks)):
        from scipy import sparse

        A = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    else:
        A = np.vstack(blocks)
    return A, np.concatenate(lowers), np.concatenate(uppers)


def _names(field: str, names: GivenNames, size: int, labels: Labels) -> Names:
    if names is None:
        return None if labels.texts is None or are_default(labels.texts) else tuple(labels.texts)
    if callable(names):
        return NamedByFunction(names, size)
    if isinstance(names, NamedByFunction) and len(names) == size:
        return names
    texts = tuple(map(str, names))
    if len(texts) != size:
        raise ValueError(f"{field} must have {size} names; got {len(texts)}")
    return texts
