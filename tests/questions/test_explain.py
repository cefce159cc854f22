"""`conflicts` and `explain`."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
import optima
from linfeas_gpu._cli import main
from support import models
from support.systems import arrays, mixed, problem, with_conflict


def feasible(w, rows):
    kept = w._replace(lower=np.where(rows, w.lower, -np.inf), upper=np.where(rows, w.upper, np.inf))
    return optima.least(kept, np.zeros(len(w.lo))) == 0


@pytest.mark.parametrize("seed", range(8))
def test_conflicts_are_disjoint_irreducible_and_all_there_is(seed):
    w = mixed(seed, 30, 10)
    for k in range(3):
        w = with_conflict(w, seed + k, 0.5, rows=3)
    hard, gone = (np.arange(33) < 15) & bool(seed % 2), np.zeros(33, bool)
    for found in lf.conflicts(problem(w), hard):
        rows = (found.certificate != 0) & ~hard
        assert (found.irreducible, lf.verify(problem(w), found)) == (True, True)
        assert rows.any() and not (rows & gone).any()
        assert all(feasible(w, hard | (rows & (np.arange(33) != i))) for i in np.flatnonzero(rows))
        gone |= rows
    assert gone.any() and feasible(w, ~gone)


def test_a_background_that_conflicts_is_the_one_conflict(place):
    A, b = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]]), np.array([0.0, -1, 0, -1])
    given = lf.Problem(place.put(A), place.put(b), row_names=["a1", "a2", "b1", "b2"])
    assert len(list(lf.conflicts(given))) == 2
    assert len(list(lf.conflicts(given, limit=1))) == 1
    assert [{m.name for m in each.conflict} for each in lf.conflicts(given, "b*")] == [{"b1", "b2"}]
    assert len(lf.explain(given).conflicts) == 2


def test_a_search_that_is_cut_short_ends_undecided():
    given = problem(arrays([[1.0], [-1]], [0, -1]))
    assert [each.status for each in lf.conflicts(given, time_limit=0)] == ["undecided"]
    assert lf.explain(given, time_limit=0).status == "undecided"
    with pytest.raises(ValueError, match="no group"):
        lf.conflicts(given, "balance")
    with pytest.raises(ValueError, match="MPI"):
        lf.explain(given, comm=object())


def store(hours=168):
    """A store starts with 100 and gives 1 an hour."""
    A = np.eye(hours) - np.eye(hours, k=-1)
    sides = -np.ones(hours) + 100 * (np.arange(hours) == 0)
    rows, columns = (
        [f"{stem}[{t + 1}]" for t in range(hours)] for stem in ("storage_balance", "level")
    )
    low = np.r_[np.full(hours - 1, -np.inf), 5]
    return A, {
        "b": sides,
        "lower": sides,
        "bounds": [(v, None) for v in low],
        "row_names": rows,
        "column_names": columns,
    }


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_long_conflict_is_folded(form):
    A, rest = store()
    found = lf.explain(lf.Problem(form(A), **rest))
    assert found.summaries == (
        "storage_balance[1] allows at most 99, but the rest need at least 172",
    )
    assert "168 rows storage_balance [1 to 168]" in " ".join(repr(found).split())
    assert len(repr(found).splitlines()) < 14
    assert (len(found.to_frame()), found.complete) == (169, True)


def test_too_much_growth_is_set_against_the_glucose():
    found = lf.explain(models.e_coli(1.5))
    assert found.summaries[0].startswith("Biomass_Ecoli_core needs at least 1.5")
    assert "EX_glc__D_e >= -10" in repr(found)
    (move,) = found.repair.moves
    assert (move.source.id, move.new) == ("Biomass_Ecoli_core", pytest.approx(0.8739, abs=1e-4))


def test_the_hour_that_lacks_capacity_leads_and_one_side_mends_it():
    """Three sites share a grid for 200 hours. Plants have rows for their capacity, as in PyPSA."""
    hours, eye = 200, sparse.eye_array(200)
    ring = [[1, 0, 0, -1, 0, 1], [0, 1, 0, 1, -1, 0], [0, 0, 1, 0, 1, -1]]
    A = sparse.kron(np.r_[ring, np.eye(3, 6)], eye, format="csr")
    load = np.random.default_rng(0).uniform(150, 250, 3 * hours).round()
    load[[90, 290, 490]] = 900, 200, 200
    stems = ("south", "north", "east", "gas", "coal", "wind")
    told = lf.explain(
        lf.Problem(
            A,
            np.r_[load, np.repeat([400.0, 450, 350], hours)],
            lower=np.r_[load, np.zeros(3 * hours)],
            row_names=[f"{stem}[{t}]" for stem in stems for t in range(hours)],
        )
    )
    assert told.summaries == ("south[90] needs at least 900, but the rest allow at most 800",)
    assert [abs(move.new - move.old) for move in told.repair.moves] == [pytest.approx(100, 1e-3)]


def test_the_command_keeps_names_as_text(tmp_path, capsys):
    names = {"row_names": ["007"], "column_names": ["<b>", "1e3"]}
    given = lf.Problem([[1, 1]], lower=9, bounds=[(0, 4), (0, 3)], **names)
    given.save(path := tmp_path / "model.npz")
    assert main(["explain", str(path), "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert {m["name"] for m in report["conflicts"][0]["members"]} == {"007", "<b>", "1e3"}
    assert sum(abs(m["new"] - m["old"]) for m in report["moves"]) == pytest.approx(2)
    assert "&lt;b&gt; + 1e3 &gt;= 9" in lf.explain(given)._repr_html_()
    given.replace(lower=5).save(path)
    assert main(["explain", str(path)]) == 0
    assert "mend" not in capsys.readouterr().out
