"""Five seeded, feasible example problems.

`size` scales the number of stored entries; at 1 each has 10 to 20 million.

Examples
--------
>>> import linfeas_gpu as lf
>>> scan = lf.gallery.tomography(size=0.002, seed=1)
>>> lf.solve(scan).x.reshape(scan.details["image"].shape).shape
(32, 32)
"""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.problem import Example

__all__ = ["Example", "dense", "dose", "scattered", "separation", "tomography"]


def _example(name: str, A: Any, b: Any, details: dict[str, Array], **sides: Any) -> Example:
    example = Example(A, b, name=name, **sides)
    example.details = details
    return example


def _scaled(count: int, size: float, dimensions: int = 1, least: int = 1) -> int:
    size = checks.non_negative("size", size)
    scaled = int(count * size) if dimensions == 1 else round(count * size ** (1 / dimensions))
    if scaled < least:
        raise ValueError(f"size={size} is too small for this example")
    return int(scaled)


def _half_spaces(name: str, A: Any, squares: Array, rng: np.random.Generator) -> Example:
    planted = rng.standard_normal(A.shape[1])
    b = A @ planted + np.sqrt(squares) * rng.uniform(0.0, 0.1, A.shape[0])
    return _example(name, A, b, {"planted": planted})


def dense(size: float = 1.0, seed: int = 0) -> Example:
    """Gaussian half spaces, 40,000 x 500. Details: `planted`, a solution."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((_scaled(40_000, size), 500))
    return _half_spaces("dense", A, np.einsum("ij,ij->i", A, A), rng)


def scattered(size: float = 1.0, seed: int = 0) -> Example:
    """1,000,000 x 100,000 half spaces with ten entries a row. Details: `planted`, a solution."""
    from scipy import sparse

    rng = np.random.default_rng(seed)
    p = _scaled(1_000_000, size)
    n = _scaled(100_000, size)
    k = 10
    data = rng.standard_normal((p, k)) * 10.0 ** rng.uniform(-2, 2, (p, 1))
    columns = rng.integers(0, n, p * k, dtype=np.int32)
    starts = np.arange(0, p * k + 1, k, dtype=np.int32)
    A = sparse.csr_array((data.ravel(), columns, starts), (p, n))
    A.sum_duplicates()
    return _half_spaces("scattered", A, A.multiply(A).sum(axis=1), rng)


def _projector(side: int, angles: Array, bins: int) -> Any:
    """Parallel beams. Each pixel is shared between its two nearest detector bins."""
    from scipy import sparse

    axis = np.arange(side) - (side - 1) / 2
    u, v = (coordinate.ravel() for coordinate in np.meshgrid(axis, axis))
    pixels = np.tile(np.arange(side * side, dtype=np.int32), 2)
    views = []
    for angle in angles:
        t = u * np.cos(angle) + v * np.sin(angle) + (bins - 1) / 2
        left = np.floor(t).astype(np.int32)
        entries = np.r_[1 - (t - left), t - left], (np.r_[left, left + 1], pixels)
        views.append(sparse.csr_array(entries, (bins, side * side)))
    A = sparse.vstack(views, format="csr")
    A.eliminate_zeros()
    return A


def tomography(size: float = 1.0, seed: int = 0) -> Example:
    """A 256 x 256 image in [0, 1], within noise bands round 90 views.

    Details: the true `image`, the simulated `sinogram` (views by bins) and the views' `angles`.
    """
    rng = np.random.default_rng(seed)
    side = _scaled(256, size, 3, least=4)
    views = _scaled(90, size, 3)
    angles = np.arange(views) * np.pi / views
    A = _projector(side, angles, int(side * 1.42) + 4)
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    image = 0.3 * ((u / 0.7) ** 2 + (v / 0.9) ** 2 < 1)
    blobs = rng.uniform([-0.4, -0.5, 0.03, 0.03, -0.2], [0.4, 0.5, 0.25, 0.25, 0.5], (12, 5))
    for cu, cv, ru, rv, gain in blobs:
        image = image + gain * (((u - cu) / ru) ** 2 + ((v - cv) / rv) ** 2 < 1)
    image = image.clip(0, 1)
    exact = A @ image.ravel()
    band = 0.005 * exact.max()
    measured = exact + rng.uniform(-0.8 * band, 0.8 * band, exact.size)
    details = {"image": image, "sinogram": measured.reshape(views, -1), "angles": angles}
    return _example("tomography", A, measured + band, details, lower=measured - band, bounds=(0, 1))


def _beam(x: Array, y: Array, z: Array, angle: float) -> Any:
    """The dose that each of 24 x 24 beamlets gives to each voxel."""
    from scipy import sparse

    across = 24
    pitch = 0.07
    lateral = x * np.cos(angle) + y * np.sin(angle)
    along = y * np.cos(angle) - x * np.sin(angle)
    depth = along + np.sqrt(1 - lateral**2)
    s = lateral / pitch + across / 2
    t = z / pitch + across / 2
    parts = []
    for di, dj in np.ndindex(5, 5):
        i = np.rint(s).astype(int) + di - 2
        j = np.rint(t).astype(int) + dj - 2
        value = np.exp(-0.6 * depth - ((i - s) ** 2 + (j - t) ** 2) / 1.2)
        keep = np.flatnonzero((i >= 0) & (i < across) & (j >= 0) & (j < across))
        parts.append((value[keep], keep.astype(np.int32), (i * across + j)[keep].astype(np.int32)))
    values, voxels, beamlets = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (voxels, beamlets)), (x.size, across**2))


def dose(size: float = 1.0, seed: int = 0) -> Example:
    """A simplified radiotherapy plan: seven beams, a dose band on the target, caps elsewhere.

    A row is a voxel. Details: `body`, the 3-D mask of the voxels, so that ``volume[body] = A @ x``
    fills a picture whose slices are ``volume[:, :, k]``; and the row masks `target` and `organ`,
    which are also its groups, with ``"other tissue"``.
    """
    from scipy import sparse

    rng = np.random.default_rng(seed)
    side = _scaled(56, size, 3, least=6)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 3), -1)
    body = np.hypot(grid[..., 0], grid[..., 1]) < 1
    x, y, z = grid[body].T
    A = sparse.hstack([_beam(x, y, z, a) for a in np.arange(7) * 2 * np.pi / 7], format="csr")
    organ = np.hypot(x, y + 0.1) < 0.15
    target = (np.hypot(x, y) < 0.5) & (np.hypot(x, y + 0.1) > 0.25) & (y > -0.15) & (abs(z) < 0.55)
    hits = A.T @ target.astype(float) / (A.T @ (target + 3.0 * organ) + 1.0)
    planned = A @ (hits * rng.uniform(0.7, 1.3, hits.size))
    planned *= 60 / planned[target].mean()
    lower = np.where(target, 0.98 * planned, -np.inf)
    upper = np.where(target, 1.02 * planned, 1.05 * planned + 0.5)
    groups = {"target": target, "organ": organ, "other tissue": ~(target | organ)}
    details = {"body": body, "target": target, "organ": organ}
    return _example("dose", A, upper, details, lower=lower, bounds=(0, None), groups=groups)


def separation(size: float = 1.0, seed: int = 0) -> Example:
    """Separate 50,000 points with 200 correlated features by a unit margin.

    Details: the `points` and their `labels`, which are 1 or -1.
    """
    rng = np.random.default_rng(seed)
    p = _scaled(50_000, size, least=2)
    n = 200
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    points = rng.standard_normal((p, n)) * np.logspace(0, -2, n) @ rotation
    score = points @ rng.standard_normal(n)
    keep = abs(score) > 0.01 * score.std()
    points = points[keep]
    labels = np.sign(score[keep])
    return _example(
        "separation", -labels[:, None] * points, -1.0, {"points": points, "labels": labels}
    )
