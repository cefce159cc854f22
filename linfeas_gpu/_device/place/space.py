"""Where vectors live: an array namespace and one of its devices."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from linfeas_gpu._device.place.rates import HOST_RATES, Rates
from linfeas_gpu._settings import SETTINGS

Array: TypeAlias = Any
EPSILON = 2.0**-52
_DRAWS_KEPT = 14


class Space:
    """An array namespace and a device. Every vector made here is float64.

    Attributes
    ----------
    read_interval
        How many iterations may pass between looks at the device, for the methods that
        need no host value to take a step.
    rates
        What work costs here, which steers the choice among stages. By default, as on a CPU.
    """

    read_interval = 10
    rates: Rates = HOST_RATES
    #: The order up to which the library solves a stack of matrices in one call.
    batched_order: float = math.inf

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp = xp
        self.device = device

    def activate(self) -> AbstractContextManager[object]:
        """Return the context in which all work on this space's arrays is done."""
        return contextlib.nullcontext()

    def asarray(self, values: Any) -> Array:
        """Bring host values, or an array of this library, here as float64."""
        if isinstance(values, np.ndarray):
            # Some libraries cannot wrap read-only or reversed memory.
            values = np.require(values, np.float64, ["C", "W"])
        return self.xp.asarray(values, dtype=self.xp.float64, device=self.device)

    def matrix_from_host(self, A: Any) -> Any:
        """Bring a dense or CSR matrix here. The standard has only dense ones."""
        return self.xp.asarray(A if isinstance(A, np.ndarray) else A.toarray(), device=self.device)

    def to_host(self, array: Array) -> Array:
        """Return an array of this space as a NumPy array."""
        if hasattr(array, "cpu"):  # Only the latest PyTorch can copy to the host by DLPack.
            return np.asarray(array.detach().cpu())
        return np.asarray(np.from_dlpack(array, device="cpu"))

    def read(self, *scalars: Array) -> list[float]:
        """Fetch 0-d arrays, waiting for the device as seldom as the library allows."""
        return [*map(float, scalars)]

    def synchronize(self) -> None:
        """Wait for queued work, before another library reads this device's memory."""

    def full(self, shape: int | tuple[int, ...], value: float) -> Array:
        return self.xp.full(shape, value, dtype=self.xp.float64, device=self.device)

    def copy(self, array: Array) -> Array:
        return self.xp.astype(array, array.dtype, copy=True)

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, device=self.device)

    def identity(self, size: int) -> Array:
        return self.xp.eye(size, dtype=self.xp.float64, device=self.device)

    def random(self, size: int, seed: int) -> Array:
        """Return standard normal values, the same on every backend. Do not change them."""
        if (values := self._drawn.pop((size, seed), None)) is None:
            values = self.asarray(np.random.default_rng([seed, 1982]).standard_normal(size))
        if self.read_interval > 1:  # Loops ask for the same few again, and an upload is dear.
            self._drawn = dict([*self._drawn.items(), ((size, seed), values)][-_DRAWS_KEPT:])
        return values

    def probe(self, size: int, seed: int) -> Array:
        """Return standard normal values that a backend may draw for itself. Do not change them."""
        return self.random(size, seed)

    def signs(self, size: int, seed: int) -> Array:
        """Return random signs, which a backend may draw for itself too."""
        return self.asarray(np.random.default_rng([seed, 1982]).integers(0, 2, size) * 2.0 - 1)

    @cached_property
    def _drawn(self) -> dict[tuple[int, int], Array]:
        return {}

    @cached_property
    def zero(self) -> Array:
        return self.full((), 0.0)

    def positive_part(self, values: Array) -> Array:
        return self.xp.maximum(values, self.zero)

    def clip(self, values: Array, low: Array, high: Array) -> Array:
        """Clip without the namespace's `clip`, which on CuPy waits for the device."""
        return self.xp.minimum(self.xp.maximum(values, low), high)

    def largest(self, values: Array) -> Array:
        """Return the largest of non-negative values, or zero if there are none."""
        return self.xp.max(values) if values.shape[0] else self.zero

    def count(self, mask: Array) -> Array:
        return self.xp.sum(self.xp.astype(mask, self.xp.float64))

    def ratio(self, numerator: Array, denominator: Array) -> Array:
        """Divide by a non-negative denominator, giving zero where it is zero."""
        usable = denominator > 0
        return self.xp.where(usable, numerator / self.xp.where(usable, denominator, 1.0), 0.0)

    def first(self, mask: Array) -> int | None:
        """Return the first place where the mask is true, or None."""
        if not bool(self.xp.any(mask)):
            return None
        return int(self.xp.argmax(self.xp.astype(mask, self.xp.int8)))

    def flatnonzero(self, mask: Array) -> Array:
        """Return the places where the mask is true. Not every library has `nonzero`."""
        order = self.xp.argsort(self.xp.astype(~mask, self.xp.int8), stable=True)
        return order[: int(self.count(mask))]

    def blocks(self, size: int) -> Iterator[slice]:
        """Cut a long vector into pieces, so that temporaries stay small."""
        step = SETTINGS.lean.host_block if self.read_interval == 1 else SETTINGS.lean.device_block
        return (slice(start, min(start + step, size)) for start in range(0, size, step))

    def with_row(self, matrix: Array, index: int, row: Array) -> Array:
        """Replace a row: in place, unless the library's arrays are immutable."""
        try:
            matrix[index, :] = row
        except TypeError:
            chosen = self.arange(matrix.shape[0])[:, None] == index
            return self.xp.where(chosen, row[None, :], matrix)
        return matrix

    def plus_identity(self, matrix: Array, multiple: float) -> Array:
        """Add to the diagonal, in place where that is cheaper."""
        return matrix + multiple * self.identity(matrix.shape[0])

    def cholesky_factor(self, matrix: Array, shift: float) -> Array | None:
        """Return the lower factor of ``matrix + shift I``, or None if there is none."""
        try:
            root = self.xp.linalg.cholesky(matrix + shift * self.identity(matrix.shape[0]))
        except (ValueError, RuntimeError):
            return None
        return root if bool(self.xp.isfinite(self.xp.sum(root))) else None

    def cholesky_solver(self, root: Array) -> Callable[[Array], Array]:
        """Return the solve with ``root @ root.T``. The standard has no triangular solve."""
        inverse = self.xp.linalg.inv(root)
        return lambda v: inverse.T @ (inverse @ v)


class HostSpace(Space):
    """NumPy's space. NumPy 2 is an array API namespace as it stands."""

    read_interval = 1

    def __init__(self) -> None:
        super().__init__(np, "cpu")

    def asarray(self, values: Any) -> Array:
        return np.asarray(values, dtype=np.float64, order="C")

    def to_host(self, array: Array) -> Array:
        return np.asarray(array)

    def first(self, mask: Array) -> int | None:
        return int(mask.argmax()) if np.count_nonzero(mask) else None

    def full(self, shape: int | tuple[int, ...], value: float) -> Array:
        values = np.empty(shape)
        values.fill(value)
        return values

    def flatnonzero(self, mask: Array) -> Array:
        return np.flatnonzero(mask)

    def largest(self, values: Array) -> Array:
        return values.max() if len(values) else self.zero

    def count(self, mask: Array) -> Array:
        return np.float64(np.count_nonzero(mask))

    def plus_identity(self, matrix: Array, multiple: float) -> Array:
        np.einsum("ii->i", matrix)[:] += multiple
        return matrix

    def cholesky_factor(self, matrix: Array, shift: float) -> Array | None:
        from scipy.linalg.lapack import dpotrf

        shifted = self.plus_identity(matrix.copy(), shift)
        root, failed = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        return None if failed or not np.isfinite(root.diagonal()).all() else root

    def cholesky_solver(self, root: Array) -> Callable[[Array], Array]:
        from scipy.linalg.blas import dtrsv

        lower = np.asfortranarray(root)
        return lambda v: dtrsv(lower, dtrsv(lower, v, lower=True), lower=True, trans=1)


HOST = HostSpace()


def draws(norms: Array, seed: int) -> Iterator[Array]:
    """Yield lists of rows on the host, each drawn in proportion to its squared norm."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum((norms / norms.max(initial=1e-300)) ** 2)
    while True:
        yield np.searchsorted(ends, rng.random(len(ends)) * ends.max(initial=0))
