"""A problem from arrays with the names that linprog, CVXOPT and the COBRA toolbox use."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.csr import check_indices, is_sparse
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._inputs import checks
from linfeas_gpu.io._records import (
    LOST_OBJECTIVE_NOTE,
    NO_SIDES_NOTE,
    LinearObjective,
    Model,
    objective_of,
)
from linfeas_gpu.io._source import Source

_SPELLINGS = {
    "A": ("A", "A_ub", "Aineq"),
    "b": ("b", "b_ub", "bineq", "upper"),
    "Aeq": ("Aeq", "A_eq"),
    "beq": ("beq", "b_eq"),
    "lb": ("lb", "lo"),
    "ub": ("ub", "hi"),
    "csense": ("csense", "sense"),
}
_MATRICES = (*_SPELLINGS["A"], *_SPELLINGS["Aeq"])
_NUMERIC = ("dense", "sparse")
_QUADRATIC_PARTS = ("H", "P", "F")  # as quadprog, CVXOPT and COBRA call them
_SENSES = {**dict.fromkeys("L<", "L"), **dict.fromkeys("G>", "G"), **dict.fromkeys("E=", "E")}


class Entry(NamedTuple):
    """Something in a file, which is loaded only if it is used."""

    kind: str  # "dense", "sparse", "text", or what else MATLAB calls it
    shape: tuple[int, ...]
    load: Callable[[], Any]
    stored: int = 0  # a sparse matrix's entries
    itemsize: int = 8  # of a dense array, once it is floating point


#: By path, as MATLAB writes one: ``b``, ``model.S`` or ``dij.physicalDose{1}``.
Entries = Mapping[str, Entry]


class _Block(NamedTuple):
    A: Any
    lb: Any
    ub: Any


def from_named_arrays(entries: Entries, source: Source, matrix: str | None, b: Any) -> Model:
    """`matrix` is the path of A, or of the struct that holds it; `b` comes from another file."""
    names = _Names(entries, source, *_chosen(entries, matrix))
    cobra = names.main.rpartition(".")[2] == "S" or names.has("csense")
    blocks = names.cobra_rows() if cobra and b is None else names.linprog_rows(b)
    n = blocks[0].A.shape[1]
    if any(block.A.shape[1] != n for block in blocks):
        widths = " and ".join(str(block.A.shape[1]) for block in blocks)
        raise ValueError(f"the matrices must have as many columns as each other, not {widths}")
    bounds = names.bounds(n)
    p = sum(block.A.shape[0] for block in blocks)
    source.check_shape(p, n)
    rows, columns = names.labels(p, n) if cobra else (None, None)
    whole = names.integrality(n)
    objective = names.objective(n, cobra)
    names.note_the_rest()
    title = source.unpacked_path.stem
    return Model(blocks, None, None, bounds, rows, columns, title, whole, objective)


def _scope(path: str) -> str:
    return path[: path.rfind(".") + 1]


def _listed(paths: Any) -> str:
    return ", ".join(list(paths)[:20]) or "nothing"


def _chosen(entries: Entries, matrix: str | None) -> tuple[str, str]:
    """Return the struct whose names count, and A's path if it has none of the usual names."""
    numeric = {k: e for k, e in entries.items() if e.kind in ("dense", "sparse") and all(e.shape)}
    if matrix is not None:
        path = re.sub(r"\{(\d+)(?:,1)*\}", r"{\1}", matrix.replace(" ", ""))
        if path in numeric:
            return _scope(path), path
        numeric = {k: e for k, e in numeric.items() if k.startswith((f"{path}.", f"{path}{{"))}
        if not numeric:
            raise ValueError(f"there is no matrix at {matrix!r}; the file holds {_listed(entries)}")
    else:
        for name in _MATRICES:
            if any(path.startswith(f"{name}.") for path in entries) and "b" in entries:
                raise ValueError(f"{name} must be a matrix, not a struct: pick one with matrix=")
            if name in entries and name not in numeric and all(entries[name].shape):
                raise ValueError(f"{name} must be a matrix of numbers, not a {entries[name].kind}")
    scopes = sorted({_scope(k) for k in numeric if k.rpartition(".")[2] in (*_MATRICES, "S", "G")})
    if len(scopes) == 1 or "" in scopes:
        usual = any(scopes[0] + name in numeric for name in _MATRICES)
        return scopes[0], scopes[0] + "S" if not usual and scopes[0] + "S" in numeric else ""
    inner = {k: e for k, e in numeric.items() if ("." in k or "{" in k) and len(e.shape) == 2}
    paths = [k for k, e in inner.items() if e.kind == "sparse" and min(e.shape) > 1]
    paths = [s[:-1] for s in scopes] or paths or [k for k, e in inner.items() if min(e.shape) > 1]
    if len(paths) == 1:
        return _scope(paths[0]), paths[0]
    if paths:
        raise ValueError(f"pick one with matrix= (--matrix): the file holds {_listed(paths)}")
    raise ValueError(f"there is no matrix A; the file holds {_listed(entries)}")


class _Names:
    def __init__(self, entries: Entries, source: Source, scope: str, main: str) -> None:
        self._entries = entries
        self._source = source
        self._scope = scope
        self.main = main
        self._used: set[str] = set()
        self._size = 0
        # A matrix with a name of its own, such as a dose matrix, may have its sides further out.
        self._outwards = bool(main) and main.rpartition(".")[2] not in (*_MATRICES, "S")

    def _path(self, role: str) -> str | None:
        if role == "A" and self.main:
            return self.main
        for scope in (self._scope, "") if self._outwards else (self._scope,):
            paths = [scope + name for name in _SPELLINGS.get(role, (role,))]
            paths = [path for path in paths if path in self._entries and path != self.main]
            present = [path for path in paths if all(self._entries[path].shape)]
            self._used.update(set(paths) - set(present))
            if len(present) > 1:
                raise ValueError(f"{' and '.join(present)} mean the same thing: keep one")
            if present:
                return present[0]
        return None

    def has(self, role: str) -> bool:
        return self._path(role) is not None

    def _take(self, role: str, text: bool = False) -> Any:
        if (path := self._path(role)) is None:
            return None
        entry = self._entries[path]
        if entry.kind not in (("text",) if text else ("dense", "sparse")):
            wanted = "text" if text else "a matrix of numbers"
            raise ValueError(f"{path} must be {wanted}, not a {entry.kind}")
        self._used.add(path)
        self._source.check_shape(*(*entry.shape, 1, 1)[:2])
        self._size += 12 * entry.stored
        self._size += 0 if entry.kind == "sparse" else entry.itemsize * math.prod(entry.shape)
        self._source.check_size(self._size, f"with {path}, the arrays would take")
        return entry.load()

    def _matrix(self, role: str) -> Any:
        return checks.matrix(self._path(role) or role, self._take(role), HOST)

    def _side(
        self, role: str, size: int, absent: float, unit: str = "row", given: Any = None
    ) -> Any:
        values = self._take(role) if given is None else given
        if is_sparse(values):
            if sorted(values.shape) != [1, size]:
                raise ValueError(f"{role} must have one value a {unit} of A, {size}")
            values = checks.matrix(role, values, HOST)
            check_indices(role, "indices", values.indices, values.shape[1])
        elif values is not None and values.size == 1:
            values = values.reshape(())  # MATLAB saves a scalar as a 1 x 1 matrix.
        return checks.side(role, values, size, HOST, absent, unit)

    def _together(self, matrix: str, side: str, has_side: bool) -> bool:
        if self.has(matrix) != has_side:
            holds = _listed(self._entries)
            raise ValueError(f"{matrix} and {side} go together; the file holds {holds}")
        return has_side

    def linprog_rows(self, b: Any) -> list[_Block]:
        blocks = []
        sided = b is not None or self.has("b") or self.has("lower")
        if b is not None and self.has("b"):
            raise ValueError(f"the file brings its own right-hand side, {self._path('b')}")
        if self._outwards and not sided:
            self._source.note(NO_SIDES_NOTE)
        if self._outwards or self._together("A", "b", sided):
            A = self._matrix("A")
            lower = self._side("lower", A.shape[0], -np.inf)
            blocks.append(_Block(A, lower, self._side("b", A.shape[0], np.inf, given=b)))
        if self._together("Aeq", "beq", self.has("beq")):
            A = self._matrix("Aeq")
            blocks.append(_Block(A, *[self._side("beq", A.shape[0], np.inf)] * 2))
        if (
            self.has("G")
            and (self.has("h") or not blocks)
            and self._together("G", "h", self.has("h"))
        ):
            if self._path("A") == f"{self._scope}A" and not (self.has("lower") or self.has("Aeq")):
                raise ValueError(
                    "beside G x <= h, A and b could mean A x = b, as in CVXOPT, or A x <= b: "
                    "call them Aeq and beq, or A_ub and b_ub"
                )
            G = self._matrix("G")
            blocks.append(_Block(G, -np.inf, self._side("h", G.shape[0], np.inf)))
        return blocks

    def cobra_rows(self) -> list[_Block]:
        for role in ("E", "D", "Aeq", "lower", "h"):
            if self.has(role):
                raise ValueError(f"{self._path(role)} cannot be read beside S or csense")
        if self.has("S") and self.has("A"):
            self._source.note(f"The matrix is {self._path('A')}, which COBRA puts before S.")
        blocks = [self._sensed("A", "b", "csense")]
        if self._together("C", "d", self.has("d")):
            if not self.has("dsense"):
                raise ValueError("the coupling rows C and d need dsense")
            blocks.append(self._sensed("C", "d", "dsense"))
        return blocks

    def _sensed(self, matrix: str, side: str, sense: str) -> _Block:
        if not self.has(side) and not self.main.endswith("S"):
            self._together(matrix, side, False)
        A = self._matrix(matrix)
        p = A.shape[0]
        b = self._side(side, p, 0.0)
        letters = "".join(self._take(sense, text=True) or "E").upper()
        if len(letters) not in (1, p) or not set(letters) <= _SENSES.keys():
            raise ValueError(f"{sense} must have one of L, E and G for each of the {p} rows")
        kinds = np.array([_SENSES[letter] for letter in letters])
        return _Block(A, np.where(kinds == "L", -np.inf, b), np.where(kinds == "G", np.inf, b))

    def bounds(self, n: int) -> Any:
        if not self.has("bounds"):
            if not (self.has("lb") or self.has("ub")) and f"{self._scope}A_ub" in self._used:
                self._source.note("With no bounds x is free here, though linprog assumes x >= 0.")
            lo = self._side("lb", n, -np.inf, "column")
            hi = self._side("ub", n, np.inf, "column")
            return np.column_stack([lo, hi])
        if self.has("lb") or self.has("ub"):
            raise ValueError("bounds, and lb and ub, mean the same thing: keep one")
        given = self._take("bounds")
        if is_sparse(given) or given.shape not in ((2,), (1, 2), (n, 2)):
            raise ValueError(f"bounds must be one (low, high) pair or {n}; got shape {given.shape}")
        given = checks.real_array("bounds", given, HOST)  # linprog's None is saved as NaN.
        return np.where(np.isnan(given), [-np.inf, np.inf], given)

    def integrality(self, n: int) -> Any:
        """MATLAB's `intcon` lists the whole variables from 1; SciPy's `integrality` marks them."""
        whole = self._side("integrality", n, 0.0, "column")
        if self.has("intcon"):
            listed = checks.real_array("intcon", self._take("intcon"), HOST).ravel()
            if not np.isin(listed, np.arange(1, n + 1)).all():
                raise ValueError(f"intcon must list variables, from 1 to {n}")
            whole = np.isin(np.arange(1, n + 1), listed)
        return whole

    def objective(self, n: int, cobra: bool) -> LinearObjective | None:
        """linprog and CVXOPT minimise. COBRA maximises, unless it says otherwise."""
        sizes = {role: self._entries[path] for role in "fc" if (path := self._path(role))}
        fits = (k for k, e in sizes.items() if e.kind in _NUMERIC and math.prod(e.shape) == n)
        if (role := next(fits, None)) is None:
            return None
        cost = self._side(role, n, 0.0, "column")
        if any(map(self.has, _QUADRATIC_PARTS)) or not np.isfinite(cost).all():
            self._source.note(LOST_OBJECTIVE_NOTE)
            return None
        maximises = cobra
        if self.has("osenseStr"):
            maximises = "".join(self._take("osenseStr", text=True)).lower().startswith("max")
        elif self.has("osense"):
            maximises = self._side("osense", 1, 1.0)[0] < 0
        return objective_of(cost, maximises)

    def labels(self, p: int, n: int) -> tuple[Any, Any]:
        def texts(*roles: str, size: int) -> list[str] | None:
            paths = {role: path for role in roles if (path := self._path(role))}
            if any(self._entries[path].kind != "text" for path in paths.values()):
                return None
            found = [text for role in paths for text in self._take(role, text=True)]
            if len(found) == size:
                return found
            if len(roles) > 1 and len(paths) == 1 and len(found) < size:
                return (
                    found + [f"row {i}" for i in range(len(found), size)]
                    if roles[0] in paths
                    else None
                )
            self._used -= set(paths.values())
            return None

        return texts("mets", "ctrs", size=p), texts("rxns", size=n)

    def note_the_rest(self) -> None:
        """Name what was not used. A struct that was left whole is named whole."""
        used = {path[: m.start()] for path in self._used for m in re.finditer(r"[.{]", path)}
        for path in self._entries:
            if path in self._used:
                continue
            stops = (m.start() for m in re.finditer(r"[.{]|$", path))
            whole = next((path[:stop] for stop in stops if path[:stop] not in used), path)
            self._source.note(f"The variable {whole!r} is ignored.")
