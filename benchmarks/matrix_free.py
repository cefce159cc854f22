"""Systems that are never stored: python benchmarks/matrix_free.py SHARED [PART ...]

A part is grids, lazy or scans=SIDE,SIDE. SHARED holds the power grids, in pglib/.
"""

import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

import linfeas_gpu as lf
from common import describe_machine, header, median_seconds, row
from systems import grids, scans

ROOMS = (1.01, 0.99)


class Metered(LinearOperator):
    """Counts an operator's products, and the seconds that they take."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self._A = A
        self.products = 0
        self.seconds = 0.0

    def _metered(self, product, vector):
        start = time.perf_counter()
        found = product(vector)
        self.products += 1
        self.seconds += time.perf_counter() - start
        return found

    def _matvec(self, x):
        return self._metered(self._A.matvec, x)

    def _rmatvec(self, y):
        return self._metered(self._A.rmatvec, y)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def each_grid(shared):
    for name, least in grids.LEAST_FACTOR.items():
        yield name, grids.Grid(grids.read_case(shared / "pglib" / f"{name}.m.gz")), least


def secure_dispatch(shared):
    header(
        "secure dispatch", "rows", "question", "seconds", "products", "ms a product",
        "added vectors of rows", "HiGHS with row generation",
    )  # fmt: skip
    for name, grid, least in each_grid(shared):
        for room in (*ROOMS, None):
            factor = (room or 1.1) * least
            A, lower, upper, bounds = grids.secure_dispatch(grid, factor)
            problem = lf.Problem(metered := Metered(A), upper, lower=lower, bounds=bounds)
            del lower, upper
            if room is None:
                rates = grids.factor_rates(grid)
                found = (ask := partial(lf.tighten, problem, rates, rates))()
                assert abs((factor - found.value) / least - 1) <= 1e-3
            else:
                found = (ask := partial(lf.solve, problem))()
                assert found.status == ("feasible" if room > 1 else "infeasible")
            products = metered.products
            product = median_seconds(partial(A.matvec, found.x), 3)
            peer = median_seconds(partial(grids.row_generation, grid, room and factor), 1)
            row(
                name, f"{A.shape[0]:,}", room or "tighten", f"{found.seconds:.2g}", products,
                f"{1e3 * product:.2g}", f"{peak_bytes(ask) / 8 / A.shape[0]:.1f}", f"{peer:.2g}",
            )  # fmt: skip


def lazy(shared):
    header("lazy rows", "room", "seconds", "HiGHS with row generation")
    for name, grid, least in each_grid(shared):
        ones = np.ones((1, len(grid.bounds)))
        balance = lf.Problem(ones, grid.load, lower=grid.load, bounds=grid.bounds)
        for room in ROOMS:
            ours = partial(lf.solve, balance, lazy=grids.lazy_rows(grid, room * least))
            found = ours()
            assert found.success == (room > 1) and lf.verify(found.problem, found)
            theirs = partial(grids.row_generation, grid, room * least)
            row(name, room, *(f"{median_seconds(each, 3):.2g}" for each in (ours, theirs)))


def volumes(sides):
    header("scan", "question", "seconds", "products", "outside the operator", "added memory")
    for side in sides:
        scan = scans.simulate(side)
        lower, upper = scan.data - scan.band, scan.data + scan.band
        A = Metered(scan.A)
        questions = {
            "band": partial(lf.solve, A, upper, lower=lower, bounds=(0, 1)),
            "fit": partial(lf.least_squares, A, scan.data, bounds=(0, 1), noise=scan.sigma),
            "SIRT, 10 steps": partial(scans.sirt, scan._replace(A=A), 10),
        }
        for name, ask in questions.items():
            peak = peak_bytes(ask)
            A.products, A.seconds, start = 0, 0.0, time.perf_counter()
            assert getattr(ask(), "success", True)
            taken = time.perf_counter() - start
            outside = f"{1 - A.seconds / taken:.0%}"
            row(side, name, f"{taken:.3g}", A.products, outside, f"{peak / scan.nbytes:.1f}")
    scan = scans.simulate(sides[0])
    ours, theirs = Metered(scan.A), Metered(scan.A)
    residual = lsqr(theirs, scan.data, iter_lim=14)[3]
    lf.least_squares(ours, scan.data, noise=1.001 * residual / len(scan.data) ** 0.5)
    print(f"\nProducts to one residual, unbounded: {ours.products}, and lsqr {theirs.products}")


if __name__ == "__main__":
    describe_machine(["highspy"])
    for part in sys.argv[2:] or ("grids", "lazy", "scans=128,256"):
        if part.startswith("scans="):
            volumes([int(side) for side in part.removeprefix("scans=").split(",")])
        else:
            {"grids": secure_dispatch, "lazy": lazy}[part](Path(sys.argv[1]))
