"""Whole solves of data that is on the device, beside our CPU backend and two GPU peers.

Each solver gets a process of its own, and a first run that is not timed. Our time on the host is
all that is not spent waiting to read the device, so it includes launches that overlap its work.
"""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np

import linfeas_gpu as lf
import real
from common import SEEDS, WORKLOADS, header, row, seconds
from gpu import device, rivals
from judges import Arrays, max_distance, satisfies
from lazy_rows import noisy_metric
from limits import GENERATED
from peers import TOL
from systems import families, scans, shapes

LIMIT = 8.0
_SETTING_UP = 45.0  # seconds that a solver may take to upload and compile
TARGET_LEAD, TARGET_ON_HOST = 10, 0.25

#: Sets up in the solver's process. Returns the timed call, and the judge of what that returns.
Contender = Callable[[], tuple[Callable[[], object], Callable[[object], bool]]]
Cases = Iterator[tuple[str, dict[str, Contender]]]


def host(array):
    return array.get() if hasattr(array, "get") else array


def on_stored(w: Arrays) -> dict[str, Contender]:
    def ours(place):
        given = place(w)
        solve = partial(lf.solve, given, time_limit=LIMIT)
        return solve, lambda result: satisfies(w, host(result.x))

    def peer(set_up):
        return set_up(w, LIMIT), lambda x: max_distance(w, x) <= TOL

    return {
        "GPU": partial(ours, device.problem),
        "CPU": partial(ours, real.problem),
        "SupPy": partial(peer, rivals.suppy),
        "MPAX": partial(peer, rivals.mpax),
    }


def gallery(name: str, small: bool, folder: Path | None) -> Cases:
    w = Arrays.of(getattr(lf.gallery, name)(0.005 if small else 10, SEEDS[0]))
    yield f"{name}, {w.A.size:.1e} entries", on_stored(w)


def plans(small: bool, folder: Path | None) -> Cases:
    for path in sorted(folder.glob("p*ons.npz")) if folder else ():
        w = real.dose_plan(path, 25)
        yield f"{path.stem}, {w.A.size:.1e} entries", on_stored(w)


def sparse_families(small: bool, folder: Path | None) -> Cases:
    for name in GENERATED:
        w = getattr(families, name)(1.1, 2e-3 if small else 1.0)
        yield f"{name}, {w.A.size:.1e} entries", on_stored(w)


def device_projector(scan: scans.Scan, side: int, views: int) -> SimpleNamespace:
    import cupy

    on_host = scans.slice_projector(side, views)
    forward, back = device.put(on_host), device.put(on_host.T.tocsr())
    edge, middle, _ = map(float, scans.BLUR)

    def blurred(rays):
        padded = cupy.pad(rays, ((0, 0), (1, 1)))
        return middle * rays + edge * (padded[:, :-2] + padded[:, 2:])

    return SimpleNamespace(
        shape=scan.A.shape,
        dtype=np.dtype(np.float32),
        matvec=lambda x: blurred(forward @ x.reshape(-1, side)).ravel(),
        rmatvec=lambda y: (back @ blurred(y.reshape(-1, side))).ravel(),
    )


def scan(small: bool, folder: Path | None) -> Cases:
    side, views = (24, 12) if small else (256, 60)
    made = scans.simulate(side, views)

    def contender(on_device: bool):
        A = device_projector(made, side, views) if on_device else made.A
        data = device.put(made.data) if on_device else made.data
        sides = {"b": data + made.band, "lower": data - made.band}
        solve = partial(lf.solve, A, **sides, bounds=(0, 1), time_limit=LIMIT)
        return solve, lambda r: abs(made.A @ host(r.x) - made.data).max() <= 1.001 * made.band

    yield f"a scan of {side}³", {"GPU": partial(contender, True), "CPU": partial(contender, False)}


def batches(small: bool, folder: Path | None) -> Cases:
    rng = np.random.default_rng(SEEDS[0])
    p, n = 100, 20
    w = families.system(rng.standard_normal((p, n)), upper=1 + rng.random(p))
    points = 2 * rng.standard_normal((30 if small else 100_000, n))

    def contender(place, put):
        project = partial(lf.batch.project, place(w), put(points), time_limit=LIMIT)
        return project, lambda many: many.success.all() and satisfies(w, host(many.x)[-1])

    on_gpu, on_cpu = (device.problem, device.put), (real.problem, np.asarray)
    contenders = {"GPU": partial(contender, *on_gpu), "CPU": partial(contender, *on_cpu)}
    yield f"{len(points):,} projections", contenders


def device_detours(points: int) -> Callable:
    """Return a `lazy` function that finds each pair's shortest detour on the device."""
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    i, j = map(device.put, np.triu_indices(points, 1))
    pair = cupy.zeros((points, points), np.int32)
    pair[i, j] = pair[j, i] = cupy.arange(len(i), dtype=np.int32)
    block = max(1, 2**26 // points)

    def violated(x):
        D = x[pair] + 1e30 * cupy.eye(points)
        blocks = (slice(k, k + block) for k in range(0, len(x), block))
        via = cupy.concatenate([(D[i[k]] + D[j[k]]).argmin(axis=1) for k in blocks])
        long = cupy.flatnonzero(x > D[i, via] + D[j, via] + 1e-7)
        if not (count := len(long)):
            return None
        columns = cupy.stack([pair[i, j], pair[i, via], pair[j, via]], axis=1)[long].ravel()
        data = cupy.tile(cupy.asarray([1.0, -1, -1]), count)
        starts = 3 * cupy.arange(count + 1, dtype=np.int32)
        return csr_matrix((data, columns, starts), (count, len(x))), None, cupy.zeros(count)

    return violated


def device_planes(places: np.ndarray) -> Callable:
    """The same for convex regression: the point that each one's plane passes furthest above."""
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    n, d = places.shape
    Z = device.put(places)

    def violated(x):
        height, slope = x[:n], x[n:].reshape(n, d)
        over = (height - (slope * Z).sum(axis=1))[:, None] + slope @ Z.T - height
        i = cupy.flatnonzero(over.max(axis=1) > 1e-7)
        if not (count := len(i)):
            return None
        j = over.argmax(axis=1)[i]
        ones = cupy.ones((count, 1))
        data = cupy.hstack([ones, -ones, Z[j] - Z[i]]).ravel()
        slopes = n + d * i[:, None] + cupy.arange(d)
        columns = cupy.hstack([i[:, None], j[:, None], slopes]).ravel().astype(np.int32)
        starts = (d + 2) * cupy.arange(count + 1, dtype=np.int32)
        return csr_matrix((data, columns, starts), (count, len(x))), None, cupy.zeros(count)

    return violated


def lazy_shapes(small: bool, folder: Path | None) -> Cases:
    points, n = (12, 25) if small else (500, 2000)
    fit = shapes.convex_regression(n, 8)
    cases = {
        "the nearest metric": (noisy_metric(points), partial(device_detours, points)),
        "a convex fit": (fit, partial(device_planes, fit.places)),
    }

    def contender(shape, finder):
        put = device.put if finder else np.asarray
        start = None if shape.inside is None else put(shape.inside)
        options = {"lazy": finder() if finder else shape.lazy, "x0": start, "time_limit": LIMIT}
        free = lf.Problem(variables=len(shape.point))
        project = partial(lf.project, free, put(shape.point), **options)
        return project, lambda found: found.success and shape.violation(host(found.x)) <= 1e-4

    for name, (shape, finder) in cases.items():
        on_gpu, on_cpu = partial(contender, shape, finder), partial(contender, shape, None)
        yield f"{name}, {shape.rows:.1e} lazy rows", {"GPU": on_gpu, "CPU": on_cpu}


GROUPS = {name: partial(gallery, name) for name in WORKLOADS}
GROUPS |= {"plans": plans, "families": sparse_families, "scan": scan, "batches": batches}
GROUPS |= {"lazy": lazy_shapes}


def _measure(contender: Contender, emulate: bool, pipe) -> None:
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    device.start(emulate)
    from linfeas_cupy._space import CudaSpace

    run, is_right = contender()
    pipe.send("ready")
    if not is_right(run()):
        return pipe.send(None)
    waits = []
    read = CudaSpace.read

    def timed_read(space, *scalars):
        waits.append(seconds(space.synchronize))
        return read(space, *scalars)

    with mock.patch.object(CudaSpace, "read", timed_read):
        start = time.perf_counter()
        found = run()
        taken = time.perf_counter() - start
    return pipe.send((taken, 1 - sum(waits) / taken) if is_right(found) else None)


def measured(contender: Contender, emulate: bool) -> tuple[float, float] | str:
    """Return the seconds and the share of them on the host, or else what happened.

    This process never opens the device, so a fork can, and shares the data.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_measure, args=(contender, emulate, theirs))
    process.start()
    theirs.close()
    try:
        has_ended = ours.poll(_SETTING_UP) and ours.recv() and ours.poll(3 * LIMIT)
        return (has_ended and ours.recv()) or "unsolved"
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


def main() -> None:
    parser = device.parser(__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="of the dose matrices")
    options = parser.parse_args()
    solvers = "GPU", "CPU", "SupPy", "MPAX"
    header(
        "seconds", *solvers, f"lead (target {TARGET_LEAD})", f"on the host ({TARGET_ON_HOST:.0%})"
    )
    has_failed = False
    for group in options.groups or GROUPS:
        for case, contenders in GROUPS[group](options.emulate, options.real):
            found = {name: measured(each, options.emulate) for name, each in contenders.items()}
            times = {name: each[0] for name, each in found.items() if not isinstance(each, str)}
            cells = [
                f"{times[name]:.3g}" if name in times else found.get(name, "") for name in solvers
            ]
            rival = min((times[name] for name in solvers[2:] if name in times), default=None)
            lead = f"{rival / times['GPU']:.1f}x" if rival and "GPU" in times else ""
            row(case, *cells, lead, f"{found['GPU'][1]:.0%}" if "GPU" in times else "")
            has_failed |= "failed" in found.values()
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
