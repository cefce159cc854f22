"""Large sparse systems from other fields, each with a limit that is known exactly.

``room`` is 1 at the limit: above it there is a solution, and below it there is none.
``size`` scales the number of entries. Needs NumPy and SciPy, and highspy for ``energy``.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from judges import Arrays

INF = np.inf
# The least cost of each model in energy/, without integrality, by HiGHS's interior-point method.
LEAST_COST = {
    "sienna_dc_48h": 2017559.83,
    "sienna_ptdf_24h": 862761.374,
    "tulipa_investment_168h": 514328710.1,
    "tulipa_coupling_672h": 2368826.36,
}


def system(A, lower=-INF, upper=INF, lo=-INF, hi=INF) -> Arrays:
    A = sparse.csr_array(A, dtype=np.float64)
    A.sum_duplicates()
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    p, n = A.shape
    return Arrays(A, *(np.full(k, 0.0) + v for k, v in ((p, lower), (p, upper), (n, lo), (n, hi))))


def _differences(heads, tails, n):
    """One row a pair: x[head] - x[tail]."""
    rows = np.arange(len(heads))
    return sparse.csr_array(
        (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], np.r_[heads, tails])),
        (len(rows), n),
    )


def pagerank(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """Nesterov's PageRank inequalities on a scale-free graph of 300,000 pages; the ranks sum to at
    most room."""
    rng, n = np.random.default_rng(seed), int(300_000 * size)
    new = np.repeat(np.arange(1, n), 3)
    old = (new * rng.random(len(new)) ** 2).astype(int)
    links = sparse.csr_array((np.ones(2 * len(new)), (np.r_[new, old], np.r_[old, new])), (n, n))
    walk = links @ sparse.diags_array(1 / links.sum(axis=0))
    A = sparse.vstack([sparse.eye_array(n) - 0.85 * walk, np.ones((1, n))])
    return system(A, np.r_[np.full(n, 0.15), -INF], np.r_[np.full(n, INF), room * n], lo=0)


def flow(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """Send the maximum flow over room through a 50 x 50 x 50 lattice of pipes, from one face to the
    other."""
    rng, k = np.random.default_rng(seed), round(50 * size ** (1 / 3))
    node, n = np.arange(k**3).reshape(k, k, k), k**3
    tails = np.concatenate([np.delete(node, -1, axis).ravel() for axis in range(3)])
    heads = np.concatenate([np.delete(node, 0, axis).ravel() for axis in range(3)])
    capacity = rng.integers(1, 100, len(tails))
    first, last, wide = node[0].ravel(), node[-1].ravel(), np.full(k * k, 1000)
    ends = (
        np.r_[tails, heads, np.full(k * k, n), last],
        np.r_[heads, tails, first, np.full(k * k, n + 1)],
    )
    graph = sparse.csr_array(
        (
            np.r_[capacity, capacity, wide, wide].astype(np.int32),
            tuple(e.astype(np.int32) for e in ends),
        ),
        (n + 2, n + 2),
    )
    most = csgraph.maximum_flow(graph, n, n + 1).flow_value
    gain = _differences(heads, tails, n).T.tocsr()
    inner = node[1:-1].ravel()
    A = sparse.vstack([gain[inner], sparse.csr_array(gain[last].sum(axis=0)[None])])
    zero = np.zeros(len(inner))
    return system(A, np.r_[zero, most / room], np.r_[zero, INF], -capacity, capacity)


def schedule(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """200,000 tasks in 200 phases with a million precedences; the deadline is room times the
    critical path."""
    rng, width, phases = np.random.default_rng(seed), int(1000 * size), 200
    n = width * phases
    after = np.repeat(np.arange(width, n), 5)
    before = (after // width - 1) * width + rng.integers(0, width, len(after))
    length, start = rng.uniform(1, 10, n), np.zeros(n)
    for a, b in zip(np.split(after, phases - 1), np.split(before, phases - 1), strict=False):
        np.maximum.at(start, a, start[b] + length[b])
    return system(
        _differences(after, before, n),
        length[before],
        lo=0,
        hi=room * (start + length).max() - length,
    )


def transport(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """Move one histogram of 1,000 bins onto another, at room times the least cost."""
    rng, n = np.random.default_rng(seed), int(1000 * size**0.5)
    at = np.linspace(0, 1, n)
    a, b = (np.exp(-(((at - c) / 0.2) ** 2)) + 0.1 * rng.random(n) for c in (0.3, 0.6))
    a, b = n * a / a.sum(), n * b / b.sum()
    cuts = np.unique(np.r_[0, np.cumsum(a), np.cumsum(b)])
    i, j = (
        np.minimum(np.searchsorted(np.cumsum(v), (cuts[1:] + cuts[:-1]) / 2), n - 1) for v in (a, b)
    )
    least = np.diff(cuts) @ (at[i] - at[j]) ** 2  # in one dimension the sorted coupling is optimal
    eye, ones = sparse.eye_array(n), np.ones((1, n))
    A = sparse.vstack(
        [
            sparse.kron(eye, ones),
            sparse.kron(ones, eye),
            sparse.csr_array(((at[:, None] - at) ** 2).reshape(1, -1)),
        ]
    )
    return system(
        A, np.r_[np.full(n, -INF), b, -INF], np.r_[a, np.full(n, INF), room * least], lo=0
    )


def bellman(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """Bellman's inequalities for 100,000 states and five actions; the mean value is at most room
    times the optimal one."""
    rng, n, actions, k = np.random.default_rng(seed), int(100_000 * size), 5, 4
    state = np.tile(np.arange(n), actions)
    moves = (state[:, None] + rng.integers(-300, 300, (n * actions, k))) % n
    P = sparse.csr_array(
        (
            0.95 * rng.dirichlet(np.ones(k), n * actions).ravel(),
            moves.ravel(),
            np.arange(0, moves.size + 1, k),
        ),
        (n * actions, n),
    )
    reward, value = rng.random(n * actions), np.zeros(n)
    for _ in range(400):
        value = (reward + P @ value).reshape(actions, n).max(axis=0)
    A = sparse.vstack([sparse.vstack([sparse.eye_array(n)] * actions) - P, np.full((1, n), 1 / n)])
    return system(A, np.r_[reward, -INF], np.r_[np.full(n * actions, INF), room * value.mean()])


def surface(room: float, size: float = 1.0, seed: int = 0) -> Arrays:
    """Fit a 600 x 600 noisy height map within a band, with no slope above 0.05; the band is room
    times the least."""
    rng, k = np.random.default_rng(seed), int(600 * size**0.5)
    u = np.arange(k)
    height = 3 * np.sin(u / 40)[:, None] * np.cos(u / 55) + 0.1 * rng.standard_normal((k, k))
    envelope = height.copy()
    for view in (envelope, envelope[::-1], envelope.T, envelope.T[::-1]):
        for i in range(1, k):
            np.minimum(view[i], view[i - 1] + 0.05, out=view[i])
    band, node = room * (height - envelope).max() / 2, np.arange(k * k).reshape(k, k)
    A = _differences(
        np.r_[node[1:].ravel(), node[:, 1:].ravel()],
        np.r_[node[:-1].ravel(), node[:, :-1].ravel()],
        k * k,
    )
    return system(A, -0.05, 0.05, height.ravel() - band, height.ravel() + band)


def with_budget(path: Path, least: float, room: float | None) -> Arrays:
    """A model's constraints, and a last row that caps its cost at room times the least."""
    import highspy

    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    reader.readModel(str(path))
    lp = reader.getLp()
    A = sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, lp.num_col_)
    )
    lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    if room is not None:
        A = sparse.vstack([A, sparse.csr_array(np.array(lp.col_cost_)[None])])
        lower, upper = np.r_[lower, -INF], np.r_[upper, room * least]
    return system(A, lower, upper, np.array(lp.col_lower_), np.array(lp.col_upper_))


def energy(shared: Path, name: str, room: float | None) -> Arrays:
    """A real energy-system model under a budget; with no room given, the model alone."""
    return with_budget(shared / "energy" / f"{name}.mps.gz", LEAST_COST[name], room)
