"""N-1 secure DC dispatch on MATPOWER cases: 10^7 to 10^8 matrix-free rows on a few hundred columns.

Is there a dispatch, within the generators' limits, that meets the load and keeps every line within
``factor`` times its rating, both as the grid stands and after the loss of any one line?

    grid = Grid(read_case(shared / "pglib/case2000_goc.m.gz"))
    system = secure_dispatch(grid, 1.01 * LEAST_FACTOR["case2000_goc"])
    lf.solve(system.A, system.upper, lower=system.lower, bounds=system.bounds)
    row_generation(grid)  # the peer: the least factor, or with a factor, the verdict

Powers are per unit. Ratings are ``rateA``; outages that would split the grid are skipped. The cases
are those
of PGLib-OPF (power-grid-lib/pglib-opf, CC BY 4.0). Needs NumPy and SciPy, and highspy for the peer.
"""

from __future__ import annotations

import gzip
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

# The least rating factor at which each case has a secure dispatch, by ``row_generation``.
LEAST_FACTOR = {
    "case118_ieee": 1.34455598,  # 33,109 rows on 54 columns
    "case2383wp_k": 1.48491228,  # 6,524,689 on 327
    "case2000_goc": 3.08270670,  # 11,585,638 on 238
    "case6470_rte": 2.66304348,  # 58,523,496 on 761
}

# Columns of MATPOWER's tables.
BUS_ID, BUS_TYPE, LOAD, SHUNT = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, GEN_MAX, GEN_MIN = 0, 7, 8, 9
FROM_BUS, TO_BUS, REACTANCE, RATING, TAP, SHIFT, LINE_STATUS = 0, 1, 3, 5, 8, 9, 10
REFERENCE, ISOLATED = 3, 4

BLOCK = 64  # Outages handled at once, so that temporaries stay small.


class Case(NamedTuple):
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray


class System(NamedTuple):
    """``lower <= A x <= upper``, with x within ``bounds`` (n x 2)."""

    A: LinearOperator
    lower: np.ndarray
    upper: np.ndarray
    bounds: np.ndarray


class PeerResult(NamedTuple):
    feasible: bool
    factor: float
    dispatch: np.ndarray | None
    rounds: int  # LP solves; each but an infeasible one is followed by one pass over all the rows
    rows: int  # flow rows in the last LP


def read_case(path) -> Case:
    """The buses, generators and branches in service in a gzipped MATPOWER file."""
    text = re.sub(r"%.*", "", gzip.decompress(Path(path).read_bytes()).decode(errors="replace"))

    def table(name):
        body = re.search(rf"mpc\.{name}\s*=\s*\[(.*?)\]", text, re.S)[1]
        return np.array(
            [row.split() for row in re.split(r"[;\n]", body) if row.strip()], dtype=float
        )

    bus, gen, branch = table("bus"), table("gen"), table("branch")
    return Case(
        float(re.search(r"mpc\.baseMVA\s*=\s*([^;]+);", text)[1]),
        bus[bus[:, BUS_TYPE] != ISOLATED],
        gen[gen[:, GEN_STATUS] > 0],
        branch[branch[:, LINE_STATUS] > 0],
    )


class Grid:
    """A case's distribution factors.

    Flows are ``ptdf @ dispatch + fixed_flow``. In state 0 the grid is whole; in state s it has lost
    the line
    ``lost[s]``, and each line gains ``lodf[s]`` times what that line carried.
    """

    def __init__(self, case: Case):
        bus, gen, branch = case.bus, case.gen, case.branch
        position = {number: i for i, number in enumerate(bus[:, BUS_ID])}

        def at(numbers):
            places = [position[number] for number in numbers]
            return sparse.csr_array(
                (np.ones(len(places)), (range(len(places)), places)), (len(places), len(bus))
            )

        free = np.arange(len(bus)) != np.argmax(bus[:, BUS_TYPE] == REFERENCE)
        incidence = (at(branch[:, FROM_BUS]) - at(branch[:, TO_BUS]))[:, free]
        susceptance = 1 / (branch[:, REACTANCE] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP]))
        angle_to_flow = sparse.diags_array(susceptance) @ incidence
        laplacian = splu(sparse.csc_array(incidence.T @ angle_to_flow))

        def flows(injections):
            return angle_to_flow @ laplacian.solve(injections)

        load = (bus[:, LOAD] + bus[:, SHUNT]) / case.base_mva
        shift_flow = -susceptance * np.radians(branch[:, SHIFT])
        self.load = load.sum()
        self.bounds = gen[:, [GEN_MIN, GEN_MAX]] / case.base_mva
        self.rating = np.where(branch[:, RATING] > 0, branch[:, RATING] / case.base_mva, np.inf)
        self.ptdf = flows(at(gen[:, GEN_BUS])[:, free].T.toarray())
        self.fixed_flow = shift_flow - flows(load[free] + incidence.T @ shift_flow)

        lines = len(branch)
        lodf, lost = (
            np.zeros((lines + 1, lines)),
            [0],
        )  # State 0 has factors of 0, so any line will do.
        for start in range(0, lines, BLOCK):
            for line, transfer in enumerate(
                flows(incidence[start : start + BLOCK].T.toarray()).T, start
            ):
                if abs(1 - transfer[line]) > 1e-6:  # Otherwise the line is a bridge.
                    lodf[len(lost)] = transfer / (1 - transfer[line])
                    lodf[len(lost), line] = -1
                    lost.append(line)
        self.lodf, self.lost = lodf[: len(lost)], np.array(lost)

    def in_states(self, flow, states=slice(None), out=None):
        """Every line's flow in each of these states, given its flow in the whole grid."""
        out = np.multiply(self.lodf[states], flow[self.lost[states], None], out=out)
        out += flow
        return out

    def flow_rows(self, states, lines):
        """The coefficients and constants of these lines' flows, each in its state."""
        share, lost = self.lodf[states, lines], self.lost[states]
        coefficients = self.ptdf[lines] + share[:, None] * self.ptdf[lost]
        return coefficients, self.fixed_flow[lines] + share * self.fixed_flow[lost]

    def row_name(self, row):
        """A row of ``secure_dispatch`` in words. Lines are counted from 0 among those in
        service."""
        if row == 0:
            return "balance"
        state, line = divmod(row - 1, len(self.rating))
        return f"line {line} without line {self.lost[state]}" if state else f"line {line}"


def secure_dispatch(grid: Grid, factor: float) -> System:
    """The balance as row 0, and then every line's flow, state by state."""
    shape = grid.lodf.shape
    rows = 1 + grid.lodf.size

    def matvec(dispatch):
        dispatch, out = dispatch.ravel(), np.empty(rows)
        out[0] = dispatch.sum()
        grid.in_states(grid.ptdf @ dispatch, out=out[1:].reshape(shape))
        return out

    def rmatvec(y):
        y = y.ravel()
        weights = y[1:].reshape(shape)
        on_lost = np.bincount(grid.lost, np.einsum("sl,sl->s", grid.lodf, weights), shape[1])
        return y[0] + (weights.sum(axis=0) + on_lost) @ grid.ptdf

    lower, upper = np.full(rows, grid.load), np.full(rows, grid.load)
    for side, sign in (lower, -1), (upper, 1):
        limits = grid.in_states(-grid.fixed_flow, out=side[1:].reshape(shape))
        limits += sign * factor * grid.rating
    A = LinearOperator((rows, len(grid.bounds)), matvec, rmatvec, dtype=np.float64)
    return System(A, lower, upper, grid.bounds)


def factor_rates(grid: Grid) -> np.ndarray:
    """How fast each row's sides move with the factor: ``tighten``'s rates, upper and lower
    alike."""
    rates = np.where(np.isfinite(grid.rating), grid.rating, 0)
    return np.concatenate([[0], np.tile(rates, len(grid.lost))])


def lazy_rows(grid: Grid, factor: float, rows_per_round=100):
    """The same question with nothing stored for a row: given a dispatch, ``(A, lower, upper,
    names)`` of the worst rows."""

    def worst_rows(dispatch):
        states, loading = worst_states(grid, dispatch)
        lines = np.argsort(-loading)[:rows_per_round]
        A, constants = grid.flow_rows(states[lines], lines)
        limits = factor * grid.rating[lines]
        names = [
            grid.row_name(1 + state * len(grid.rating) + line)
            for state, line in zip(states[lines], lines, strict=False)
        ]
        return A, -limits - constants, limits - constants, names

    return worst_rows


def worst_states(grid: Grid, dispatch):
    """For each line, the state that loads it most, and its flow there over its rating."""
    flow = grid.ptdf @ dispatch + grid.fixed_flow
    worst, largest = np.zeros(len(flow), dtype=int), np.zeros(len(flow))
    for start in range(0, len(grid.lost), BLOCK):
        block = np.abs(grid.in_states(flow, slice(start, start + BLOCK)))
        peak = block.max(axis=0)
        higher = peak > largest
        worst[higher], largest[higher] = start + block[:, higher].argmax(axis=0), peak[higher]
    return worst, largest / grid.rating


def row_generation(
    grid: Grid, factor: float | None = None, rows_per_round=100, tol=1e-6
) -> PeerResult:
    """The practitioner's loop: solve with HiGHS, add the most overloaded lines' worst rows, and
    solve again hot.

    Without a factor, it finds the least one. With a factor, it decides whether there is a secure
    dispatch.
    """
    import highspy

    highs = highspy.Highs()
    highs.silent()
    n = len(grid.bounds)
    least, most = (0, np.inf) if factor is None else (factor, factor)
    highs.addVars(n + 1, np.append(grid.bounds[:, 0], least), np.append(grid.bounds[:, 1], most))
    highs.changeColCost(n, 1)  # The last variable is the factor.
    highs.addRow(grid.load, grid.load, n, np.arange(n), np.ones(n))
    rounds = 0
    while True:
        highs.run()
        rounds += 1
        status, rows = highs.getModelStatus(), highs.getNumRow() - 1
        if status == highspy.HighsModelStatus.kInfeasible:
            return PeerResult(False, most, None, rounds, rows)
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {highs.modelStatusToString(status)}")
        solution = np.array(highs.getSolution().col_value)
        dispatch, reached = solution[:n], solution[n]
        states, loading = worst_states(grid, dispatch)
        lines = np.argsort(-loading)[:rows_per_round]
        lines = lines[loading[lines] > reached + tol]
        if not len(lines):
            return PeerResult(True, float(reached), dispatch, rounds, rows)
        coefficients, constants = grid.flow_rows(states[lines], lines)
        scale = np.sign(coefficients @ dispatch + constants) / grid.rating[lines]
        cuts = sparse.csr_array(
            np.column_stack([scale[:, None] * coefficients, -np.ones(len(lines))])
        )
        no_side = np.full(len(lines), -np.inf)
        highs.addRows(
            len(lines), no_side, -scale * constants, cuts.nnz, cuts.indptr, cuts.indices, cuts.data
        )
