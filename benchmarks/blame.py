"""`explain` on planted mistakes: python benchmarks/blame.py SHARED [CASE ...]

SHARED holds the models, in energy/ and maxfs/. Each case has a process of its own. Those whose
names start with pypsa need PyPSA. A mended model is solved by HiGHS, with its objective, if
SOLVE_MENDED is set: that takes minutes.
"""

import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import linfeas_gpu as lf
from common import describe_machine, header, row
from systems import planted

CASES = [*planted.CASES, "commitment", "pypsa_load", "pypsa_co2"]


def faulty(shared, name):
    if name == "commitment":
        return planted.commitment_below_stable_generation()
    if name.startswith("pypsa"):
        network, at_fault = planted.pypsa_network(name.removeprefix("pypsa_"))
        return network.optimize.create_model(include_objective_constant=False), at_fault
    plant, file = planted.CASES[name]
    return plant(shared / "energy" / file)


def measured(shared, name):
    model, at_fault = faulty(shared, name)
    why = lf.explain(model)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    mends = [{move.name for move in mend.moves} for mend in why.mends]
    place = next((k for k, names in enumerate(mends, 1) if names & set(at_fault)), "none")
    verdict = "not run"
    if os.environ.get("SOLVE_MENDED") and not name.startswith("pypsa"):
        why.repair.apply()
        for option in ("time_limit", 300.0), ("solver", "ipm"), ("run_crossover", "off"):
            model.setOptionValue(*option)
        model.run()
        verdict = model.modelStatusToString(model.getModelStatus())
    return f"{why.seconds:.2g}", f"{peak:.1f}", len(at_fault), list(map(len, mends)), place, verdict


def fewest(shared):
    found = lf.repair(lf.read(shared / "maxfs" / "P4_487_19916.lp.bz2"), norm=0, time_limit=30)
    print(f"\nnorm=0 gives up {found.value:.0f} rows, and at least {found.bound:.0f} must go.")


def main():
    shared = Path(sys.argv[1])
    describe_machine()
    header("", "seconds", "peak GB", "mistakes", "moves", "the mend at fault", "HiGHS, mended")
    for name in sys.argv[2:] or [*CASES, "fewest"]:
        if name == "fewest":
            fewest(shared)
            continue
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(name, *pool.submit(measured, shared, name).result())


if __name__ == "__main__":
    main()
