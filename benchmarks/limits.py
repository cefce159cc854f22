"""Large sparse systems near their limit: python benchmarks/limits.py SHARED [--peers] [NAME ...]

SHARED holds the energy models, in energy/. The other families are generated.
"""

import argparse
import multiprocessing
import statistics
import time
import tracemalloc
from pathlib import Path

import numpy as np

import real
from common import describe_machine, header, matrix_bytes, peer_result, row
from judges import Arrays, judged
from systems import families

LIMIT = 30.0
GENERATED = ("pagerank", "flow", "schedule", "transport", "bellman", "surface")
ENERGY = ("sienna_dc_48h", "sienna_ptdf_24h", "tulipa_investment_168h", "tulipa_coupling_672h")
PEERS = ("HiGHS simplex", "HiGHS IPX", "HiPO", "PDLP")
_HIGHS = dict(zip(PEERS, ("simplex", "ipx", "hipo"), strict=False))


def family(shared, name, room, size=1.0, seed=0):
    if name in GENERATED:
        return getattr(families, name)(room, size, seed)
    return families.energy(shared, name, None if room == 1.1 else room)


def shuffled(w):
    rows, columns = map(np.random.default_rng(0).permutation, w.A.shape)
    A = w.A[rows][:, columns].sorted_indices()
    return Arrays(A, w.lower[rows], w.upper[rows], w.lo[columns], w.hi[columns])


def _peer(name, w):
    """Return the verdict that a peer claims, if any, and its seconds."""
    import peers

    if name == "PDLP":
        run = peers.pdlp(w, whole=True)
    else:
        highs = peers.highs_model(w, solver=_HIGHS[name], run_crossover="off", time_limit=LIMIT)
        run = highs.run
    start, found = time.perf_counter(), run()
    taken = time.perf_counter() - start
    if name == "PDLP":
        from ortools.pdlp.solve_log_pb2 import TerminationReason

        said = TerminationReason.Name(found.solve_log.termination_reason).lower()
    else:
        said = highs.modelStatusToString(highs.getModelStatus()).lower()
    return (
        "infeasible" if "infeasible" in said else "feasible" if "optimal" in said else "undecided",
        taken,
    )


def peer(name, w):
    """HiGHS can overrun its own limit, and cannot share a process with PDLP."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        job = pool.apply_async(_peer, (name, w))
        job.wait(LIMIT + 5)
        return job.get() if job.ready() else ("undecided", LIMIT)


def cell(verdict, taken, room):
    right = verdict == ("feasible" if room > 1 else "infeasible")
    return f"{taken:.2g}" if right else "-" if verdict == "undecided" else f"wrong ({verdict})"


def growth(shared, names, room):
    """Memory is the peak that `tracemalloc` sees. The large `flow` takes long to generate."""
    import linfeas_gpu as lf

    header("sizes 1 and 10", "entries", "verdict", "seconds", "added memory / A")
    for name in filter(GENERATED.__contains__, names):
        for size in (1, 10):
            problem = real.problem(w := family(shared, name, room, size))
            tracemalloc.start()
            result = lf.solve(problem, time_limit=size * LIMIT / 2)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            figures = f"{result.seconds:.3g}", f"{peak / matrix_bytes(w.A):.1f}"
            row(name, f"{w.A.nnz:,}", judged(w, result), *figures)


def main():
    import linfeas_gpu as lf

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("names", nargs="*", default=GENERATED + ENERGY)
    parser.add_argument("--rooms", type=float, nargs="+", default=[1.1, 1.01, 0.99])
    for flag in ("peers", "growth", "shuffled", "tighten", "verbose"):
        parser.add_argument(f"--{flag}", action="store_true")
    parser.add_argument("--size", type=float, default=1.0)
    options, times = parser.parse_intermixed_args(), {}
    describe_machine(["highspy"])
    for name in GENERATED:  # Compiled code is warm.
        lf.solve(real.problem(family(options.shared, name, 0.99, 0.2, 1)), time_limit=5)
    if options.growth:
        return growth(options.shared, options.names, options.rooms[0])
    header("seconds", "room", "linfeas", *PEERS * options.peers)
    for name in options.names:
        for room in options.rooms:
            w = family(options.shared, name, room, options.size)
            w = shuffled(w) if options.shuffled else w
            result = lf.solve(real.problem(w), time_limit=LIMIT, verbose=options.verbose)
            found = [(judged(w, result), result.seconds)]
            found += [
                peer_result(f"{each} {name} {room}", lambda each=each, w=w: peer(each, w))
                for each in PEERS * options.peers
            ]
            times[f"{name} {room}"] = found
            row(name, room, *(cell(*each, room) for each in found))
        if options.tighten and name not in ("schedule", "surface"):
            w = family(
                options.shared, name, 2.0, options.size
            )  # The value is then about the limit.
            last = np.arange(len(w.upper)) == len(w.upper) - 1
            limit = lf.tighten(
                real.problem(w), last, last, time_limit=2 * LIMIT, verbose=options.verbose
            )
            width = (limit.bound - limit.value) / abs(limit.value)
            row(name, "tighten", f"{limit.status}, {limit.seconds:.2g}, within {width:.1e}")
    if times:
        print(
            f"\ngeometric mean: {statistics.geometric_mean(t[0][1] for t in times.values()):.2f} s"
        )


if __name__ == "__main__":
    main()
