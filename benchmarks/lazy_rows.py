"""Projections with many active lazy rows: python benchmarks/lazy_rows.py SHARED [CASE ...]

SHARED holds the graphs, in graphs/. The peer is a short loop of Hildreth's method on one core.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
from common import describe_machine, header, row, seconds
from systems import shapes

LIMIT = 150


def noisy_metric(points):
    rng = np.random.default_rng(0)
    places = rng.random((points, 3))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return shapes.metric_nearness(distances * rng.lognormal(0, 0.3, distances.shape))


def without_a_start(shape):
    shape.inside = None
    return shape


CASES = {
    "jazz": lambda shared: shapes.graph(shared, "jazz"),
    "Harvard500": lambda shared: shapes.graph(shared, "Harvard500"),
    "Harvard500_no_x0": lambda shared: without_a_start(shapes.graph(shared, "Harvard500")),
    "polblogs": lambda shared: shapes.graph(shared, "polblogs"),
    "convex_4": lambda _: shapes.convex_regression(2000, 4),
    "convex_8": lambda _: shapes.convex_regression(2000, 8),
    "convex_4_small_ridge": lambda _: shapes.convex_regression(2000, 4, 1e-4),
    "noisy_200": lambda _: noisy_metric(200),
    "noisy_630": lambda _: noisy_metric(630),
}


def ours(shape):
    free = lf.Problem(variables=len(shape.point))
    return lf.project(free, shape.point, lazy=shape.lazy, x0=shape.inside, time_limit=LIMIT)


def measured(shared, name):
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10

    for small in (noisy_metric(90), shapes.convex_regression(400, 4)):  # Compiled code is warm.
        ours(small)
        shapes.project_and_forget(small)
    shape = CASES[name](shared)
    before = peak()
    found = ours(shape)
    added = peak() - before
    assert found.success and shape.violation(found.x) <= 1e-4
    limit = max(10, 3 * found.seconds)
    loop = seconds(lambda: shapes.project_and_forget(shape, limit))
    active = np.count_nonzero(found.multipliers)
    shown = f"{loop:.2g}" if loop < limit else f">{limit:.0f}"
    return f"{shape.rows:.2g}", f"{active:,}", f"{found.seconds:.2g}", shown, f"{added:.0f}"


def main():
    describe_machine()
    header("", "rows", "active", "seconds", "the loop's", "added MB")
    for name in sys.argv[2:] or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(name, *pool.submit(measured, Path(sys.argv[1]), name).result())


if __name__ == "__main__":
    main()
