"""Batches beside loops, and the layer beside qpth: python benchmarks/batches.py [REAL_FOLDER]"""

import sys
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, median_seconds, row, seconds


def polytope(count, p, n):
    rng = np.random.default_rng(SEEDS[0])
    return rng.normal(size=(p, n)), rng.uniform(0.5, 1.5, p), 3 * rng.normal(size=(count, n))


def projections(count, p, n):
    import daqp

    A, b, points = polytope(count, p, n)
    problem, H, low, sense = lf.Problem(A, b), np.eye(n), np.full(p, -1e30), np.zeros(p, np.intc)

    def loop():
        return np.array([daqp.solve(H, -point, A, b, low, sense)[0] for point in points])

    many = lf.batch.project(problem, points)
    assert many.success.all()
    works = (
        lambda: lf.batch.project(problem, points),
        loop,
        lambda: [lf.project(problem, x) for x in points[:20]],
    )
    times = (
        1e3 * median_seconds(work, 3) / cases
        for work, cases in zip(works, (count, count, 20), strict=True)
    )
    row(
        f"{count:,} points, {p} x {n}",
        *(f"{t:.2g}" for t in times),
        f"{abs(many.x - loop()).max():.0e}",
    )


def layer(count, p, n):
    import torch
    from qpth.qp import QPFunction

    from linfeas_gpu.torch import project

    A, b, points = polytope(count, p, n)
    problem, (G, h, x) = lf.Problem(A, b), map(torch.tensor, (A, b, points))
    x.requires_grad_()
    none = torch.empty(0).double()
    passes = (
        lambda: project(problem, x),
        lambda: QPFunction(verbose=-1)(torch.eye(n).double(), -x, G, h, none, none),
    )
    times = (median_seconds(lambda f=f: f().square().sum().backward(), 1) for f in passes)
    row(f"{count:,} points, {p} x {n}", *(f"{1e3 * t:.3g}" for t in times))


def slices(folder, count=16):
    """Each slice is a turned and scaled copy of the tooth's own image, with fresh noise."""
    from scipy import ndimage

    (A, parts), rng = real.matrix(folder / "tooth.npz"), np.random.default_rng(SEEDS[0])
    image = lf.solve(real.problem(real.ray_bands(folder / "tooth.npz", 0.06))).x.reshape(
        parts["image_shape"]
    )
    images = [
        ndimage.rotate(image, 5 * k, reshape=False, order=1).ravel() * (1 - k / 50)
        for k in range(count)
    ]
    B = np.array(images) @ A.T + rng.uniform(-0.02, 0.02, (count, A.shape[0]))
    problem, fit = lf.Problem(A, B[0], bounds=(0, None)), {"bounds": (0, None), "noise": 0.012}
    works = {
        "bands": (
            lambda: lf.batch.solve(problem, B + 0.04, lower=B - 0.04),
            lambda: [lf.solve(problem.replace(b=b + 0.04, lower=b - 0.04)) for b in B],
        ),
        "least squares": (
            lambda: lf.batch.least_squares(A, B, **fit),
            lambda: [lf.least_squares(A, b, **fit) for b in B],
        ),
    }
    header(f"{count} slices, seconds", "batch", "loop")
    for name, (batch, loop) in works.items():
        assert batch().success.all()
        row(name, f"{seconds(batch):.1f}", f"{seconds(loop):.1f}")


if __name__ == "__main__":
    describe_machine(["daqp", "qpth"])
    header("ms a point", "batch", "loop over DAQP", "single project", "largest difference")
    projections(10_000, 60, 20)
    projections(300, 600, 200)
    if len(sys.argv) > 1:
        slices(Path(sys.argv[1]))
    header("forward and backward, ms", "linfeas", "qpth")
    layer(1000, 60, 20)
    layer(32, 600, 200)
