"""Projections onto quadratically or cubically many rows, of which very many are active, and a short
loop as the peer.

Needs NumPy, SciPy and Numba. The graphs are from the SuiteSparse Matrix Collection: Arenas/jazz
(Gleiser and Danon),
MathWorks/Harvard500 (Moler) and Newman/polblogs (Adamic and Glance).
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
import scipy.io
from scipy import sparse


@dataclass
class Shape:
    point: np.ndarray  # what is to be projected
    rows: int  # how many there are in all
    #: Of x and a tolerance: some rows of A x <= b that x misses, a worst one among them, as (A, b,
    #: a key for each).
    violated: Callable
    inside: np.ndarray | None = None  # a point that every row leaves well slack, if one is known
    places: np.ndarray | None = None  # of a regression, in the units of its slopes

    def lazy(self, x: np.ndarray) -> tuple | None:
        """Return `violated` in the form of linfeas's `lazy=`."""
        A, b, _ = self.violated(np.asarray(x, float), 1e-7)
        return (A, None, b) if len(b) else None

    def violation(self, x: np.ndarray) -> float:
        A, b, _ = self.violated(x, 0.0)
        return float((A @ x - b).max(initial=0))


def fixed_width(columns: np.ndarray, values: np.ndarray | list[float], n: int) -> sparse.csr_array:
    m, width = columns.shape
    data = np.broadcast_to(values, columns.shape).astype(float).ravel()
    return sparse.csr_array(
        (data, columns.ravel().astype(np.int32), width * np.arange(m + 1, dtype=np.int32)), (m, n)
    )


@numba.njit(fastmath=True)
def _shortest_detours(x, n, tol):
    D = np.zeros((n, n))
    pair = 0
    for i in range(n):
        for j in range(i + 1, n):
            D[i, j] = D[j, i] = x[pair]
            pair += 1
    found = np.empty((len(x), 3), np.int32)
    count = pair = 0
    for i in range(n):
        for j in range(i + 1, n):
            a, b = D[i], D[j]
            limit = x[pair] - tol
            shorter = 0
            for k in range(n):  # Counting vectorises, and most pairs have no shorter way.
                shorter += a[k] + b[k] < limit
            if shorter:
                best, via = np.inf, 0
                for k in range(n):
                    if a[k] + b[k] < best:
                        best, via = a[k] + b[k], k
                p, q, r, s = min(i, via), max(i, via), min(j, via), max(j, via)
                found[count] = (
                    pair,
                    p * (2 * n - p - 3) // 2 + q - 1,
                    r * (2 * n - r - 3) // 2 + s - 1,
                )
                count += 1
            pair += 1
    return found[:count]


def metric_nearness(D: np.ndarray) -> Shape:
    """The nearest metric to the symmetric matrix D. The variables are its upper triangle."""
    n = len(D)
    point = D[np.triu_indices(n, 1)].astype(float)

    def violated(x, tol):
        found = _shortest_detours(x, n, tol)
        keys = found[:, 0].astype(np.int64) * len(x) + found[:, 1]
        return fixed_width(found, [1, -1, -1], len(x)), np.zeros(len(found)), keys

    return Shape(point, n * (n - 1) * (n - 2) // 2, violated, np.full(len(point), point.max()))


def dissimilarities(G: sparse.sparray) -> np.ndarray:
    """On the largest component: 0 where two nodes' neighbourhoods have a Jaccard index of 0.05 or
    more, and else 1."""
    G = sparse.csr_array((G + G.T) != 0).astype(np.float32)
    G = sparse.csr_array(G - sparse.diags_array(G.diagonal()))
    label = sparse.csgraph.connected_components(G)[1]
    keep = np.flatnonzero(label == np.bincount(label).argmax())
    G = G[keep][:, keep]
    shared, degree = (G @ G).toarray(), G.sum(1)
    return (shared < 0.05 * (degree[:, None] + degree - shared)).astype(float)


def graph(shared: Path, name: str) -> Shape:
    """`jazz` has 3.8 million rows, `Harvard500` 62 million and `polblogs` 910 million."""
    saved = scipy.io.loadmat(shared / "graphs" / f"{name}.mat", simplify_cells=True)
    return metric_nearness(dissimilarities(saved["Problem"]["A"]))


@numba.njit(fastmath=True)
def _most_overshot(XT, height, slope, count):
    d, n = XT.shape
    which, by, over = np.zeros((n, count), np.int64), np.zeros((n, count)), np.empty(n)
    for i in range(n):
        intercept = height[i]
        for t in range(d):
            intercept -= slope[i, t] * XT[t, i]
        for j in range(n):
            over[j] = intercept - height[j]
        for t in range(d):
            for j in range(n):
                over[j] += slope[i, t] * XT[t, j]
        over[i] = least = 0.0
        for j in range(n):
            if over[j] > least:
                slot = by[i].argmin()
                by[i, slot], which[i, slot] = over[j], j
                least = by[i].min()
    return which, by


def convex_regression(n: int, d: int, ridge: float = 1e-2, seed: int = 0) -> Shape:
    """Least |h - y|^2 + ridge |g|^2 with h_i + g_i.(x_j - x_i) <= h_j. The variables are h, then
    sqrt(ridge) g."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, d))
    f = (X**2).sum(1)
    y = f + rng.normal(0, f.std() / 3**0.5, n)
    Z = X / ridge**0.5
    ZT = np.ascontiguousarray(Z.T)

    def violated(x, tol):
        which, by = _most_overshot(ZT, x[:n], x[n:].reshape(n, d), 2)
        i, slot = np.nonzero(by > tol)
        j, ones = which[i, slot], np.ones(len(i))
        A = fixed_width(
            np.c_[i, j, n + d * i[:, None] + np.arange(d)], np.c_[ones, -ones, Z[j] - Z[i]], len(x)
        )
        return A, np.zeros(len(i)), i * n + j

    return Shape(np.r_[(y - y.mean()) / y.std(), np.zeros(n * d)], n * (n - 1), violated, places=Z)


@numba.njit(fastmath=True)
def _row_action(indptr, indices, data, b, step, y, x, passes):
    for _ in range(passes):
        for i in range(len(y)):
            excess = -b[i]
            for k in range(indptr[i], indptr[i + 1]):
                excess += data[k] * x[indices[k]]
            move = max(-y[i], excess * step[i])
            if move != 0:
                y[i] += move
                for k in range(indptr[i], indptr[i + 1]):
                    x[indices[k]] -= move * data[k]


def row_action(A, b, y, x, passes):
    """Hildreth's method, over-relaxed."""
    _row_action(
        A.indptr,
        A.indices,
        A.data,
        b,
        1.7 / np.add.reduceat(A.data**2, A.indptr[:-1]),
        y,
        x,
        passes,
    )


def project_and_forget(shape, seconds=60.0, least_passes=3):
    """Ask for violated rows, drop those whose multiplier is 0, sweep the rest for twice as long as
    asking took; repeat.

    After Sonthalia and Gilbert, JMLR 23 (2022). x = point - A^T y with y >= 0 throughout, which
    gives the bound. With a
    point inside, x is drawn towards it until the rows hold, and the loop ends at a gap of 0.1%;
    without one, at a
    violation of 1e-6. It cannot prove infeasibility. Returns the point, or None if time ran out,
    and the bound.
    """
    start, x = time.perf_counter(), shape.point.copy()
    A, b, y, keys = sparse.csr_array((0, len(x))), np.zeros(0), np.zeros(0), np.zeros(0, np.int64)
    passes = least_passes
    while True:
        before = time.perf_counter()
        new_A, new_b, new_keys = shape.violated(x, 5e-7)
        excess = new_A @ x - new_b
        bound = max(shape.point @ shape.point - x @ x - 2 * y @ b, 0) ** 0.5
        if excess.max(initial=0) <= 1e-6:
            return x, bound
        if shape.inside is not None:
            drawn = x + (excess / (excess + new_b - new_A @ shape.inside)).max() * (
                shape.inside - x
            )
            if (
                np.linalg.norm(drawn - shape.point) <= 1.001 * bound
                and shape.violation(drawn) <= 1e-6
            ):
                return drawn, bound
        if before - start > seconds:
            return None, bound
        active = y > 0
        keys, first = np.unique(np.r_[keys[active], new_keys], return_index=True)
        A = sparse.vstack([A[active], new_A], format="csr")[first]
        b = np.r_[b[active], new_b][first]
        y = np.r_[y[active], np.zeros(len(new_b))][first]
        asked = time.perf_counter()
        row_action(A, b, y, x, passes)
        share = 2 * (asked - before) / max(time.perf_counter() - asked, 1e-6)
        passes = int(np.clip(passes * share, least_passes, 2 * passes))
