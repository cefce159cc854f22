"""Problems on real matrices: photons.npz, protons.npz and tooth.npz, in one folder.

Each file holds a CSR matrix as data, indices, indptr and shape. A dose file lists the rows of
`target` and `core`; the tooth has its measured ray sums `b`, and `image_shape`.
"""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
from common import median_seconds
from judges import Arrays


@functools.lru_cache(maxsize=1)
def matrix(path: Path) -> tuple[sparse.csr_array, dict[str, np.ndarray]]:
    with np.load(path) as archive:
        parts = dict(archive)
    data, indices, indptr, shape = (parts.pop(k) for k in ("data", "indices", "indptr", "shape"))
    return sparse.csr_array((data.astype(np.float64), indices, indptr), tuple(shape)), parts


def dose_plan(path: Path, core: float, target=(50.0, 55.0), body: float = 55.0) -> Arrays:
    """A band on the target, and caps on the core and the rest of the body, in Gy."""
    A, parts = matrix(path)
    p, n = A.shape
    lower, upper = np.full(p, -np.inf), np.full(p, float(body))
    lower[parts["target"]], upper[parts["target"]] = target
    upper[parts["core"]] = core
    return Arrays(A, lower, upper, np.zeros(n), np.full(n, np.inf))


def ray_bands(path: Path, band: float) -> Arrays:
    """A non-negative image whose ray sums are all within `band` of the measured ones."""
    A, parts = matrix(path)
    b, n = parts["b"].astype(np.float64), A.shape[1]
    return Arrays(A, b - band, b + band, np.zeros(n), np.full(n, np.inf))


def problem(w: Arrays, **more) -> lf.Problem:
    return lf.Problem(w.A, w.upper, lower=w.lower, bounds=np.c_[w.lo, w.hi], **more)


def unit(folder: Path) -> float:
    """Return the seconds of SciPy's ``A @ x`` on the photon matrix."""
    A = matrix(folder / "photons.npz")[0]
    return median_seconds(lambda: A @ np.ones(A.shape[1]), 9)


RACES = {
    "photons, core cap 25": lambda folder: dose_plan(folder / "photons.npz", 25),
    "photons, core cap 12": lambda folder: dose_plan(folder / "photons.npz", 12),
    "protons, core cap 25": lambda folder: dose_plan(folder / "protons.npz", 25),
    "protons, core cap 15": lambda folder: dose_plan(folder / "protons.npz", 15),
    "tooth, band 0.06": lambda folder: ray_bands(folder / "tooth.npz", 0.06),
}
