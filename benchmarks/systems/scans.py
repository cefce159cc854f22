"""A 3-D scan as a matrix-free float32 operator, and SIRT on it: the peer in memory and in time
spent outside the operator.

    scan = simulate(128)  # 2.1 million voxels, 1.4 million rays
    lf.solve(scan.A, scan.data + scan.band, lower=scan.data - scan.band, bounds=(0, 1))
    lf.least_squares(scan.A, scan.data, bounds=(0, 1), noise=scan.sigma)

The beam is parallel, and the detector blurs neighbouring slices together, so the slices cannot be
solved one by one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator

BLUR = np.float32([0.15, 0.7, 0.15])


class Scan(NamedTuple):
    A: LinearOperator
    data: np.ndarray
    band: float  # twice the largest noise, so the true volume fits
    sigma: float  # the noise's standard deviation
    truth: np.ndarray

    @property
    def nbytes(self) -> int:
        """One volume and one set of rays: the unit of memory."""
        return self.truth.nbytes + self.data.nbytes


def slice_projector(side: int, views: int) -> sparse.csr_array:
    """Each pixel is shared between the two detector bins nearest to its shadow."""
    bins = int(side * 2**0.5) + 2
    u, v = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2
    angles = np.linspace(0, np.pi, views, endpoint=False)[:, None]
    shadow = u * np.cos(angles) + v * np.sin(angles) + (bins - 1) / 2
    left = np.floor(shadow)
    rows = (left + bins * np.arange(views)[:, None]).astype(np.int32).ravel()
    columns = np.tile(np.arange(side**2, dtype=np.int32), views)
    share = (shadow - left).astype(np.float32).ravel()
    entries = np.r_[1 - share, share], (np.r_[rows, rows + 1], np.r_[columns, columns])
    return sparse.csr_array(entries, shape=(views * bins, side**2))


def simulate(side: int = 128, views: int = 60, seed: int = 0) -> Scan:
    """Balls of several densities inside a large one, with uniform noise of 0.5% of the largest ray
    sum."""
    rng = np.random.default_rng(seed)
    forward = slice_projector(side, views)
    back = forward.T.tocsr()

    def blurred(rays):
        return ndimage.convolve1d(rays, BLUR, axis=1, mode="constant")

    A = LinearOperator(
        (forward.shape[0] * side, side**3),
        lambda x: blurred(forward @ x.reshape(-1, side)).ravel(),
        lambda y: (back @ blurred(y.reshape(-1, side))).ravel(),
        dtype=np.float32,
    )
    grid = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j, -1 : 1 : side * 1j]
    truth = np.float32(0.3) * (sum(axis**2 for axis in grid) < 0.8)
    for _ in range(12):
        centre, radius = rng.uniform(-0.45, 0.45, 3), rng.uniform(0.05, 0.2)
        truth[sum((axis - c) ** 2 for axis, c in zip(grid, centre, strict=False)) < radius**2] = (
            rng.uniform(0, 1)
        )
    data = A @ truth.ravel()
    noise = 0.005 * float(data.max())
    data += rng.uniform(-noise, noise, len(data)).astype(np.float32)
    return Scan(A, data, 2 * noise, noise / 3**0.5, truth.ravel())


def sirt(scan: Scan, steps: int) -> np.ndarray:
    A = scan.A
    by_ray = 1 / np.maximum(A @ np.ones_like(scan.truth), 1e-6)
    by_voxel = 1 / np.maximum(A.rmatvec(np.ones_like(scan.data)), 1e-6)
    x = np.zeros_like(scan.truth)
    for _ in range(steps):
        step = A.rmatvec(by_ray * (scan.data - A @ x))
        step *= by_voxel
        x += step
        np.clip(x, 0, 1, out=x)
    return x
