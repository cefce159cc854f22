"""Models that we write as MPS and LP are the same to us, to HiGHS and to GLPK."""

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

import linfeas_gpu as lf

AWKWARD = [
    "rhs",
    "objective",
    "obj",
    "end",
    "free",
    "bounds",
    "e1",
    "2x",
    "a b",
    "x[1,2]",
    "é",
    "\x1b",
]


def random_model(seed):
    """It has every kind of row and bound, and a solution."""
    rng = np.random.default_rng(seed)
    p, n = rng.integers(2, 9, 2)
    A = (rng.normal(size=(p, n)) * (rng.random((p, n)) < 0.6)).round(3)
    whole = rng.random(n) < 0.3
    x = rng.integers(-4, 5, n).astype(float)

    def ends(values, choices):
        below, above = rng.choice(choices, (2, len(values)))
        return values - below, values + above

    lower, upper = ends(A @ x, [0, 0.3, 2, np.inf])
    lo, hi = ends(x, [0, 1, 3, np.inf])
    lo, hi = np.where(whole, np.maximum(lo, -9), lo), np.where(whole, np.minimum(hi, 9), hi)
    cost = abs(rng.normal(size=n)).round(2) * (1.0 * np.isfinite(lo) - np.isfinite(hi) / 2)
    sense = rng.choice(["minimize", "maximize"]).item()
    names = rng.permutation(AWKWARD).tolist()
    return lf.Problem(
        sparse.csr_array(A),
        upper,
        lower=lower,
        bounds=np.c_[lo, hi],
        integrality=whole,
        row_names=[name if k % 2 else f"row_{k}" for k, name in enumerate(names[:p])],
        column_names=[name if k % 2 else f"col_{k}" for k, name in enumerate(names[-n:])],
        objective=(cost * (-1) ** (sense == "maximize"), sense, 2.5 * (seed % 4 == 0)),
    )


def optimum(problem):
    cost, sense, constant = problem.objective
    sign = -1 if sense == "maximize" else 1
    rows = problem.A, problem.lower, problem.upper
    ends = {"bounds": (problem.lo, problem.hi), "integrality": problem.integrality}
    return sign * milp(sign * cost, constraints=rows, **ends).fun + constant


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def by_glpk(path):
    import swiglpk as glpk

    glpk.glp_term_out(glpk.GLP_OFF)
    model = glpk.glp_create_prob()
    if path.suffix == ".lp":
        assert not glpk.glp_read_lp(model, None, str(path))
    else:
        assert not glpk.glp_read_mps(model, glpk.GLP_MPS_FILE, None, str(path))
    glpk.glp_simplex(model, None)
    glpk.glp_intopt(model, None)
    return glpk.glp_mip_obj_val(model)


@pytest.mark.parametrize("ending", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(40))
def test_every_reader_finds_the_same_optimum(seed, ending, tmp_path):
    model = random_model(seed)
    model.save(path := tmp_path / f"model{ending}")
    right = pytest.approx(optimum(model), abs=1e-5)
    again = lf.read(path)
    assert (optimum(again), by_highs(path)) == (right, right)
    assert {"col_0"} <= set(again.column_names) and b"\x1b" not in path.read_bytes()
    # GLPK's LP has no constant and only ASCII. Its MPS has no sense, and turns a constant.
    is_plain = path.read_bytes().isascii() if ending == ".lp" else model.objective[1] == "minimize"
    if is_plain and not model.objective.constant:
        assert by_glpk(path) == right


@pytest.mark.parametrize("ending", [".mps", ".lp"])
def test_a_small_side_survives_beside_a_huge_one(ending, tmp_path):
    lf.Problem([[1]], 0.3, lower=-1e15, objective=[-1]).save(path := tmp_path / f"wide{ending}")
    assert by_highs(path) == -0.3


def test_a_mend_keeps_the_objective_and_spares_the_file_that_was_read(tmp_path):
    lf.Problem([[1]], lower=9, bounds=(0, 7), objective=[3]).save(path := tmp_path / "model.mps")
    before = path.read_text()
    mend = lf.repair(lf.read(path))
    with pytest.raises(ValueError, match="overwrite the input"):
        mend.save(path)
    mend.save(tmp_path / "mended.lp")
    assert (path.read_text(), by_highs(tmp_path / "mended.lp")) == (before, 21)


def test_an_objective_that_is_not_kept_stops_the_writer(tmp_path):
    text = "Minimize\n obj: x + [ x^2 ] / 2\nSubject To\n need: x >= 9\nBounds\n x <= 7\nEnd\n"
    (path := tmp_path / "curved.lp").write_text(text)
    model = lf.read(path)
    with pytest.raises(ValueError, match="objective"):
        lf.repair(model).save(tmp_path / "mended.mps")
    assert not (tmp_path / "mended.mps").exists()
    model.replace(objective=None).save(tmp_path / "mended.mps")
