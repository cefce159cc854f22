"""``L D L^T`` of a quasi-definite matrix by the multifrontal method, with BLAS for the fronts.

D is 1 for the first n lines and -1 for the rest. No pivot of ``[I B^T; B -I]`` is below 1 in size,
so one that rounding has made so is replaced, and refinement mends the difference.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_numpy import _threads
from linfeas_numpy._factor.leaves import Leaves, Split, add_column
from linfeas_numpy._factor.subtrees import owners
from linfeas_numpy._factor.symbolic import Tree, inverse
from linfeas_numpy._kernels.compiler import EXACT, REORDERED, U, call, kernel

_PANEL, _WIDE_PANEL = 48, 144  # columns, in a narrow front and in one with many
_SMALL_FRONT = 1500  # multiplications, below which BLAS is not worth a call
_FLOPS_PER_CALL = 2e9  # A kernel cannot be interrupted.
_ENTRIES_PER_THREAD = 500_000
T = TypeVar("T")
Plan = tuple[Array, ...]


def _blas_address(name: str) -> int:
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


class _Part(NamedTuple):
    """The fronts that one thread takes, children first."""

    fronts: Array
    calls: list[Array]  # those fronts, in runs that end soon enough for Ctrl-C
    lines: Array  # their places in the order
    work: Array

    @classmethod
    def of(cls, tree: Tree, chosen: Array) -> _Part:
        fronts = np.flatnonzero(chosen)
        done = np.cumsum(tree.front_flops[fronts]) // _FLOPS_PER_CALL
        calls = np.split(fronts, np.flatnonzero(np.diff(done, prepend=0)) + 1)
        lines = np.flatnonzero(np.repeat(chosen, np.diff(tree.starts)))
        return cls(fronts, calls, lines, np.empty(int(tree.below[fronts].max(initial=0)) ** 2 + 1))


class Multifrontal:
    def __init__(self, split: Split, graph: Any, tree: Tree, poll: Callable[[], None]) -> None:
        """The graph and the tree are the core's."""
        self._order = split.core[tree.order]
        self._poll = poll
        self._leaves = Leaves(split, tree.order)
        self._leaf_sign = split.sign
        most = _threads.thread_count()
        self._assemblers = min(most, 1 + int((split.pairs + tree.entries) // _ENTRIES_PER_THREAD))
        threads = min(most, 1 + int(tree.entries // _ENTRIES_PER_THREAD))
        owner = owners(tree, threads)
        *subtrees, self._trunk = (_Part.of(tree, owner == k) for k in range(threads + 1))
        self._subtrees = [part for part in subtrees if len(part.fronts)]

        places = inverse(tree.order)
        graph = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
        row_starts = np.r_[0, np.cumsum(tree.below)]
        panels = np.r_[0, np.cumsum(tree.front_entries)]
        children = np.argsort(tree.parents, kind="stable")
        child_starts = np.searchsorted(tree.parents[children], np.arange(len(owner) + 1))
        shape = tree.starts, row_starts, panels, children, child_starts
        rows, relative = (np.empty(row_starts[-1], np.uint32) for _ in range(2))
        marks = np.full(len(places), -1), np.full(len(places), 0)
        _structure(graph, tree.order, places, shape, rows, relative, marks)
        updates = np.empty(len(owner), np.int64)
        peak = 0
        for part in (*self._subtrees, self._trunk):
            peak = _place_updates(shape, part.fronts, owner, peak, updates)
        signs = np.where(split.is_column[tree.order], 1.0, -1.0)
        self._plan: Any = shape, rows, relative, updates, signs
        self._values = np.zeros(panels[-1])
        self._stack = np.empty(peak + 1)
        self._blas = tuple(map(_blas_address, ("dtrsm", "dsyrk", "dgemm")))

    def _on_subtrees(self, task: Callable[[_Part], T]) -> list[T]:
        parts = self._subtrees
        return _threads.run(lambda k: task(parts[k]), len(parts)) if parts else []

    def update(self, scales: Array) -> None:
        self._scales = scales[self._order]
        matrix = self._leaves.for_assembly(scales), self._leaf_sign, self._scales

        def assemble(thread: int) -> None:
            column = np.zeros(len(self._order))
            _assemble(self._plan, matrix, (thread, self._assemblers), self._values, column)

        _threads.run(assemble, self._assemblers)
        self._on_subtrees(self._factor)
        is_long = len(self._trunk.calls) > 1
        with _threads.threaded_blas() if is_long else contextlib.nullcontext():
            self._factor(self._trunk)

    def _factor(self, part: _Part) -> None:
        letters = np.frombuffer(b"RLTN", np.uint8).copy()
        blas = self._blas, letters, np.zeros(6, np.int64), np.ones(2)
        for fronts in part.calls:
            self._poll()
            _factor(self._plan, fronts, self._values, self._stack, part.work, blas)

    def solve(self, right: Array) -> Array:
        x = right[self._order] - self._scales * self._leaves.forward(right)
        trunk = self._trunk

        def forward(part: _Part) -> Array:
            """Every subtree changes the trunk's lines, so each does that in a vector of its own."""
            own = x.copy()
            own[trunk.lines] = 0.0
            _forward(self._plan, part.fronts, self._values, own, part.work)
            return own

        def backward(part: _Part) -> None:
            _backward(self._plan, part.fronts, self._values, x, part.work)

        for part, own in zip(self._subtrees, self._on_subtrees(forward), strict=True):
            x[part.lines] = own[part.lines]
            x[trunk.lines] += own[trunk.lines]
        _forward(self._plan, trunk.fronts, self._values, x, trunk.work)
        backward(trunk)
        self._on_subtrees(backward)
        solution = np.empty(len(right))
        solution[self._order] = x
        self._leaves.backward(right, self._scales * x, solution)
        return solution


@kernel(EXACT)
def _structure(
    graph: Plan,
    order: Array,
    places: Array,
    shape: Plan,
    rows: Array,
    relative: Array,
    marks: Plan,
) -> None:
    """List each front's rows, and where its children's entries go."""
    starts, row_starts, _, children, child_starts = shape
    indptr, indices = graph
    seen, local = marks
    for s in range(len(starts) - 1):
        first = starts[s]
        last = starts[s + 1]
        own = rows[row_starts[s] : row_starts[s + 1]]
        count = 0
        w = last - first
        for j in range(first, last):
            local[j] = j - first
            for k in range(indptr[order[j]], indptr[order[j] + 1]):
                i = places[indices[k]]
                if i >= last and seen[i] != s:
                    own[count], seen[i], count = i, s, count + 1
        for child in children[child_starts[s] : child_starts[s + 1]]:
            for i in rows[row_starts[child] : row_starts[child + 1]]:
                if i >= last and seen[i] != s:
                    own[count], seen[i], count = i, s, count + 1
        _shell_sort(own)
        for k in range(count):
            local[own[k]] = w + k
        for child in children[child_starts[s] : child_starts[s + 1]]:
            for k in range(row_starts[child], row_starts[child + 1]):
                relative[k] = local[rows[k]]


@kernel(EXACT)
def _place_updates(shape: Plan, fronts: Array, owner: Array, bottom: int, updates: Array) -> int:
    """Stack these fronts' updates for their parents from `bottom` on. Return the highest place."""
    _, row_starts, _, children, child_starts = shape
    top = bottom
    peak = bottom
    for s in fronts:
        for child in children[child_starts[s] : child_starts[s + 1]]:
            if owner[child] == owner[s]:
                top = min(top, updates[child])
        count = row_starts[s + 1] - row_starts[s]
        updates[s] = top
        top += count * (count + 1) // 2
        peak = max(peak, top)
    return peak


@kernel(REORDERED)
def _assemble(plan: Any, matrix: Any, deal: tuple[int, int], values: Array, column: Array) -> None:
    """Fill one thread's columns of the panels with the core, less the leaves' outer products."""
    (starts, row_starts, panels, _, _), rows, _, _, signs = plan
    entries, leaf_sign, scales = matrix
    thread, threads = deal
    for s in range(len(starts) - 1):
        first = starts[s]
        w = starts[s + 1] - first
        own = rows[row_starts[s] : row_starts[s + 1]]
        for j in range(w):
            line = first + j
            if line // 16 % threads != thread:
                continue
            add_column(entries, leaf_sign, line, scales[line], column)
            panel = values[panels[s] + j * (w + len(own)) :]
            for i in range(U(j), U(w)):
                panel[i] = column[U(first) + i] * scales[U(first) + i]
                column[U(first) + i] = 0.0
            for i in range(U(len(own))):
                panel[U(w) + i] = column[own[i]] * scales[own[i]]
                column[own[i]] = 0.0
            panel[j] += signs[line]


@kernel(REORDERED)
def _shell_sort(values: Array) -> None:
    """Numba's own sort takes seconds to compile."""
    gap = len(values)
    while gap > 1:
        gap = max(1, gap * 3 // 8)
        for k in range(gap, len(values)):
            value = values[k]
            place = k
            while place >= gap and values[place - gap] > value:
                values[place], place = values[place - gap], place - gap
            values[place] = value


@kernel({**REORDERED, "forceinline": True})
def _subtract(out: Array, to: Any, values: Array, start: Any, count: Any, factor: float) -> None:
    target = out[U(to) : U(to + count)]
    source = values[U(start) : U(start + count)]
    for i in range(len(target)):
        target[i] -= factor * source[i]


@kernel(REORDERED)
def _columns(L: Array, f: int, first: int, last: int, height: int, signs: Array) -> None:
    """Factor some columns of a panel with f rows, down to the row `height`."""
    for j in range(first, last):
        for k in range(first, j):
            _subtract(L, j * f + j, L, k * f + j, height - j, signs[k] * L[k * f + j])
        root = math.sqrt(max(abs(L[j * f + j]), 1.0))
        for i in range(U(j * f + j), U(j * f + height)):
            L[i] *= signs[j] / root
        L[j * f + j] = root


@kernel(REORDERED)
def _blocked(L: Array, w: int, m: int, signs: Array, update: Array, blas: Any) -> None:
    """Factor a panel of w columns and take its part off the m x m update, through BLAS."""
    (trsm, syrk, gemm), letters, sizes, numbers = blas
    R = letters.ctypes.data
    a = sizes.ctypes.data
    LOWER = R + U(1)
    T = R + U(2)
    N = R + U(3)
    # On a little-endian machine these read the same to a BLAS of 32-bit integers and of 64.
    b = a + U(8)
    c = a + U(16)
    lead = a + U(24)
    alpha = numbers.ctypes.data
    one = numbers.ctypes.data + U(8)
    f = w + m
    first = 0
    sizes[3] = f
    while first < w:
        last = min(first + (_PANEL if w < 3 * _WIDE_PANEL else _WIDE_PANEL), w)
        while signs[last - 1] != signs[first]:
            last -= 1
        _columns(L, f, first, last, last, signs)
        corner = L[first * f + first :].ctypes.data
        under = L[first * f + last :].ctypes.data
        sizes[0], sizes[1], numbers[0] = f - last, last - first, signs[first]
        call(trsm, (R, LOWER, T, N, a, b, alpha, corner, lead, under, lead))
        if last < w:
            sizes[0], sizes[2], numbers[0] = w - last, m, -signs[first]
            rest = L[last * f + last :].ctypes.data
            low = L[first * f + w :].ctypes.data
            call(syrk, (LOWER, N, a, b, alpha, under, lead, one, rest, lead))
            rest = L[last * f + w :].ctypes.data
            call(gemm, (N, T, c, a, b, alpha, low, lead, under, lead, one, rest, lead))
        first = last
    positive = 0
    while positive < w and signs[positive] > 0:
        positive += 1
    for first, last, sign in ((0, positive, 1.0), (positive, w, -1.0)):
        if m and last > first:
            sizes[0], sizes[1], numbers[0] = m, last - first, -sign
            low = L[first * f + w :].ctypes.data
            call(syrk, (LOWER, N, a, b, alpha, low, lead, one, update.ctypes.data, a))


@kernel(REORDERED)
def _factor(plan: Any, fronts: Array, values: Array, stack: Array, work: Array, blas: Any) -> None:
    (starts, row_starts, panels, children, child_starts), _, relative, updates, all_signs = plan
    for s in fronts:
        w = starts[s + 1] - starts[s]
        m = row_starts[s + 1] - row_starts[s]
        L = values[panels[s] : panels[s + 1]]
        signs = all_signs[starts[s] :]
        f = w + m
        for j in range(m):
            for i in range(U(j * m + j), U(j * m + m)):
                work[i] = 0.0
        for child in children[child_starts[s] : child_starts[s + 1]]:
            to = relative[row_starts[child] : row_starts[child + 1]]
            source = updates[child]
            for j in range(len(to)):
                column = np.int64(to[j])
                out, base = (L, column * f) if column < w else (work, (column - w) * m - w)
                for i in range(U(j), U(len(to))):
                    out[U(base) + U(to[i])] += stack[U(source - j) + i]
                source += len(to) - j
        if w * f * f > _SMALL_FRONT:
            _blocked(L, w, m, signs, work, blas)
        else:
            _columns(L, f, 0, w, f, signs)
            for j in range(m):
                for k in range(w):
                    at = k * f + w + j
                    _subtract(work, j * m + j, L, at, m - j, signs[k] * L[at])
        top = updates[s]
        for j in range(m):
            for i in range(U(m - j)):
                stack[U(top) + i] = work[U(j * m + j) + i]
            top += m - j


@kernel(REORDERED)
def _forward(plan: Any, fronts: Array, values: Array, x: Array, work: Array) -> None:
    (starts, row_starts, panels, _, _), rows, _, _, signs = plan
    for s in fronts:
        first = starts[s]
        w = starts[s + 1] - starts[s]
        own = rows[row_starts[s] : row_starts[s + 1]]
        m = len(own)
        at = panels[s]
        for i in range(U(m)):
            work[i] = 0.0
        for j in range(w):
            found = x[first + j] / values[at + j]
            x[first + j] = found * signs[first + j]
            _subtract(x, first + j + 1, values, at + j + 1, w - j - 1, found)
            _subtract(work, 0, values, at + w, m, found)
            at += w + m
        for i in range(U(m)):
            x[own[i]] += work[i]


@kernel(REORDERED)
def _backward(plan: Any, fronts: Array, values: Array, x: Array, work: Array) -> None:
    (starts, row_starts, panels, _, _), rows, _, _, _ = plan
    for k in range(len(fronts) - 1, -1, -1):
        s = fronts[k]
        first = starts[s]
        w = starts[s + 1] - starts[s]
        own = rows[row_starts[s] : row_starts[s + 1]]
        m = len(own)
        for i in range(U(m)):
            work[i] = x[own[i]]
        for j in range(w - 1, -1, -1):
            at = panels[s] + j * (w + m)
            total = 0.0
            for i in range(U(j + 1), U(w)):
                total += values[U(at) + i] * x[U(first) + i]
            for i in range(U(m)):
                total += values[U(at + w) + i] * work[i]
            x[first + j] = (x[first + j] - total) / values[at + j]
