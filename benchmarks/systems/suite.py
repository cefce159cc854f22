"""Short cases of every kind that we benchmark. Each is a name, and a function of a time limit."""

from functools import partial

import numpy as np

import linfeas_gpu as lf
import real
from common import WORKLOADS
from judges import Arrays, with_conflict
from lazy_rows import noisy_metric
from limits import ENERGY, GENERATED, family, shuffled
from relaxations import posed
from systems import grids, scans, shapes

MIPLIB = ("blp-ar98", "ci-s4", "cmflsp50-24-8-8", "core4872-1529", "gmut-77-40", "leo2")
MIPLIB += ("nsrand-ipx", "nursesched-sprint02", "reblock420", "t1717", "tbfp-network")


def _solve(w, **options):
    return partial(lf.solve, real.problem(w), **options)


def _in_odd_units(w):
    units = 10 ** np.random.default_rng(0).uniform(-2, 2, len(w.lo))
    A = w.A * units
    return w._replace(A=A.tocsr() if hasattr(A, "tocsr") else A, lo=w.lo / units, hi=w.hi / units)


def gallery(shared, folder):
    for name in WORKLOADS:
        w = Arrays.of(problem := getattr(lf.gallery, name)(0.2, 7))
        yield name, _solve(w)
        yield f"{name}, refuted", _solve(with_conflict(w, 7, 0.01))
        yield f"{name}, in odd units", _solve(_in_odd_units(w))
        problem = getattr(lf.gallery, name)(0.03, 7)
        yield f"project {name}", partial(lf.project, problem, np.zeros(problem.shape[1]))
        yield f"center {name}", partial(lf.center, problem, gap=0.02)
    rng = np.random.default_rng(7)
    A = rng.normal(size=(8000, 100))
    far = A @ rng.normal(1e11, 1e10, 100)
    yield "sides near 1e12", partial(lf.solve, A, far + rng.random(8000))
    yield "a tiny system", partial(lf.solve, A[:10, :3], A[:10, :3].sum(1) * 5 + rng.random(10))


def plans(shared, folder):
    for cap in (25, 14.3, 13.6):
        yield f"protons {cap}", _solve(real.dose_plan(folder / "protons.npz", cap))
    for band in (0.056, 0.055):
        yield f"tooth {band}", _solve(real.ray_bands(folder / "tooth.npz", band))
    plan = lf.gallery.dose(0.05, 7)
    yield "tighten dose", partial(lf.tighten, plan, upper=1)
    scan = lf.gallery.tomography(0.05, 7)
    yield "tighten tomography", partial(lf.tighten, scan, 1, 1, gap=0.01)
    yield (
        "repair tomography",
        partial(lf.repair, real.problem(with_conflict(Arrays.of(scan), 7, 1))),
    )
    smooth = lf.TotalVariation(scan.details["image"].shape)
    yield "a smooth image", partial(lf.solve, scan, prefer=smooth)
    yield "a fit", partial(lf.least_squares, scan.A, scan.upper, bounds=(0, None), max_iter=100)


def families(shared, folder):
    for room in (1.01, 0.99):
        for name in GENERATED:
            yield f"{name} {room}", _solve(family(shared, name, room, 0.08, 7))
        yield f"shuffled schedule {room}", _solve(shuffled(family(shared, "schedule", room, 0.8)))
        yield f"{ENERGY[2]} {room}", _solve(family(shared, ENERGY[2], room))


def models(shared, folder):
    for name in MIPLIB:
        model, cost, _, (above, below) = posed(shared, name)
        yield f"{name} above", _solve(above)
        yield f"{name} below", _solve(below)
        yield f"{name} least", partial(lf.ranges, real.problem(model), cost, ends="lower")
    for path in sorted((shared / "netlib").iterdir())[::5]:
        model = lf.read(path).relaxed()
        yield path.name, partial(lf.solve, model)
        yield f"project {path.name}", partial(lf.project, model, np.zeros(model.shape[1]))
        yield f"center {path.name}", partial(lf.center, model)
        if (capped := np.isfinite(model.upper) & (model.lower < model.upper)).any():
            yield f"tighten {path.name}", partial(lf.tighten, model, upper=capped)
    for path in sorted((shared / "infeasible").iterdir())[::2]:
        model = lf.read(path).relaxed()
        yield f"refute {path.name}", partial(lf.solve, model, irreducible=True)
        yield f"repair {path.name}", partial(lf.repair, model)


def unstored(shared, folder):
    name = "case2383wp_k"
    grid = grids.Grid(grids.read_case(shared / "pglib" / f"{name}.m.gz"))
    for room in (1.01, 0.99):
        A, lower, upper, bounds = grids.secure_dispatch(grid, room * grids.LEAST_FACTOR[name])
        yield f"grid {room}", partial(lf.solve, lf.Problem(A, upper, lower=lower, bounds=bounds))
    scan = scans.simulate(48, 30, 7)
    sides = {"b": scan.data + scan.band, "lower": scan.data - scan.band}
    yield "a 3-D scan", partial(lf.solve, scan.A, **sides, bounds=(0, 1))
    for name, shape in ("metric", noisy_metric(100)), ("convex", shapes.convex_regression(600, 4)):
        shape.lazy(shape.point)  # It compiles at its first call.
        free = lf.Problem(variables=len(shape.point))
        yield name, partial(lf.project, free, shape.point, lazy=shape.lazy, x0=shape.inside)


def workflows(shared, folder):
    for seed in (7, 8, 9):
        plan = lf.gallery.dose(0.03, seed)
        names = "target", "organ"
        groups = {name: plan.details[name] for name in names}
        quotas = [lf.Quota("target", lower=58, share=0.95), lf.Quota("organ", upper=25, share=0.8)]
        given = lf.Problem(plan.A, 64, bounds=(0, None), groups=groups, quotas=quotas)
        yield f"quotas {seed}", partial(lf.solve, given)
        scan = lf.gallery.tomography(0.02, seed)
        scales = np.linspace(0.5, 1, 12)[:, None]
        sides = {"b": scales * scan.upper, "lower": scales * scan.lower}
        yield f"a batch {seed}", partial(lf.batch.solve, scan, **sides)
    for path in sorted((shared / "infeasible").iterdir())[1::4]:
        yield f"explain {path.name}", partial(lf.explain, lf.read(path).relaxed())


def cases(shared, folder):
    groups = gallery, plans, families, models, unstored, workflows
    return {name: call for group in groups for name, call in group(shared, folder)}
