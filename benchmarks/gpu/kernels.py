"""Each kernel in GB/s of the matrix, beside a device copy and CuPy's own products; and the rates.

A copy's figure counts the bytes that it reads and writes. A sweep is timed where 1% of the rows are
violated, with no row passed over.
"""

from __future__ import annotations

import numpy as np

from common import header, row
from gpu import device
from linfeas_gpu._cli.probes import measured_rates
from linfeas_gpu._device.services.dual_step import DualRows
from linfeas_gpu._inputs import registry
from linfeas_gpu.backend import Rows

ENTRIES = {"float64": (10**8, 10**9), "float32": (10**8, 2**31 + 10**8)}
#: The layout, and the length of a row.
SHAPES = (("C", 500), ("C", 10**5), ("F", 500), ("CSR", 10), ("CSR", 2000), ("CSR", 10**6))
TARGET = 0.8  # of the copy's bandwidth, for a sweep of a dense or long-rowed matrix
_CHUNK = 2**26


def generated(layout: str, length: int, entries: int, dtype: str):
    """A sparse row is spread evenly over ten times as many columns, and at least 100,000."""
    import cupy
    from cupyx.scipy.sparse import csr_array

    p = max(2, entries // length)
    n = max(10 * length, min(10**5, entries // 10))
    index = np.int32 if p * length < 2**31 else np.int64
    values = cupy.empty(p * length, dtype)
    indices = cupy.empty(p * length if layout == "CSR" else 0, index)
    for start in range(0, p * length, _CHUNK):
        k = cupy.arange(start, min(start + _CHUNK, p * length))
        values[start : start + _CHUNK] = k * 7919 % 1009 / 504.5 - 1
        if layout == "CSR":
            gap = n // length
            indices[start : start + _CHUNK] = k % length * gap + k * 2654435761 % 1000003 % gap
    if layout != "CSR":
        return values.reshape((p, length), order=layout)
    return csr_array((values, indices, cupy.arange(p + 1, dtype=index) * length), shape=(p, n))


def timings(A) -> dict[str, float]:
    import cupy

    from linfeas_cupy._transpose import seconds

    backend = registry.named("cupy")
    space = backend.space(A)
    operator = backend.operator(A, space)
    p, n = A.shape
    x, y = space.probe(n, 0), space.probe(p, 1)
    ones = space.full(p, 1.0)
    upper = operator.matvec(x) + cupy.where(cupy.arange(p) % 100 == 0, -1.0, 1.0)
    sweeper = operator.sweeper(Rows(-np.inf * ones, upper, ones))

    def sweep() -> None:
        sweeper._safe_until.fill(0)
        sweeper.sweep(x)

    # CuPy's products get vectors of the matrix's own precision, so that they convert nothing.
    blocks = operator.plain().blocks if operator.has_csr else [(slice(None), A)]
    narrow_x, narrow_y = x.astype(A.dtype), y.astype(A.dtype)
    for _ in range(40):  # By then a stored transpose has been chosen, or not.
        operator.rmatvec(y)
    step = operator.dual_step(DualRows(-np.inf * ones, upper, ones))
    multipliers = y.copy()
    return {
        "sweep": seconds(sweep),
        "A x": seconds(lambda: operator.matvec(x)),
        "CuPy's A x": seconds(lambda: [B @ narrow_x for _, B in blocks]),
        "Aᵀy": seconds(lambda: operator.rmatvec(y)),
        "CuPy's Aᵀy": seconds(lambda: [B.T @ narrow_y[rows] for rows, B in blocks]),
        "row norms": seconds(operator.row_norms),
        "PDHG pass": seconds(lambda: step.step(x, space.zero, multipliers, y, 1.0, 0.5)),
    }


def copy_bandwidth(size: int) -> float:
    import cupy

    from linfeas_cupy._transpose import seconds

    source, target = cupy.zeros(size, np.uint8), cupy.empty(size, np.uint8)
    return 2 * size / seconds(lambda: target.data.copy_from_device_async(source.data, size)) / 1e9


def main() -> None:
    options = device.parser(__doc__).parse_args()
    print(device.start(options.emulate))
    import cupy

    assumed, measured = measured_rates("cupy", 0.002 if options.emulate else 1.0)
    header("seconds for one", "assumed", "measured")
    for name, *both in zip(assumed._fields, assumed, measured, strict=True):
        row(name, *(f"{value:.1e}" for value in both))

    copy = copy_bandwidth(2**20 if options.emulate else 2**32)
    print(f"\nA device copy: {copy:.0f} GB/s")
    sizes = [(dtype, each[k]) for k in range(2) for dtype, each in ENTRIES.items()]
    is_first = True
    for dtype, entries in [(dtype, 20_000) for dtype in ENTRIES] if options.emulate else sizes:
        for layout, length in SHAPES:
            A = generated(layout, min(length, entries), entries, dtype)
            size = A.size * (A.dtype.itemsize + 4 * (layout == "CSR"))
            rates = {name: size / taken / 1e9 for name, taken in timings(A).items()}
            missed = [name for name in ("A x", "Aᵀy") if rates[name] < rates[f"CuPy's {name}"]]
            missed += ["sweep"] * (length >= 500 and rates["sweep"] < TARGET * copy)
            if is_first:
                header("GB/s", "entries", *rates, "below target")
                is_first = False
            name = f"{layout} {dtype}, rows of {min(length, entries):,}"
            row(
                name,
                f"{A.size:.1e}",
                *(f"{rate:.0f}" for rate in rates.values()),
                ", ".join(missed),
            )
            del A
            cupy.get_default_memory_pool().free_all_blocks()


if __name__ == "__main__":
    main()
