"""NumPy and MATLAB files, and what is written."""

import csv
import io
import json
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import sparse
from scipy.io import savemat

import linfeas_gpu as lf

DATA = Path(__file__).parents[1] / "data"
A = np.array([[1.0, 2], [0, -1]])
NAMED = {"A": A, "b": [4, 0], "Aeq": [[1, 1]], "beq": 3, "lb": [0, -np.inf], "ub": [], "f": [1, 1]}


@pytest.mark.parametrize("kind", ["npz", "mat", "packed sparse mat", "version 4 mat"])
def test_named_arrays(kind, tmp_path):
    path = tmp_path / f"model.{kind[-3:]}"
    if kind == "npz":
        np.savez(path, **NAMED, extra=1)
    else:
        changes = {"A": sparse.csc_array(A)} if "sparse" in kind else {}
        version = "4" if "4" in kind else "5"
        savemat(
            path, NAMED | changes | {"extra": 1}, do_compression="packed" in kind, format=version
        )
    model = lf.read(path)
    assert_array_equal(sparse.csr_array(model.A).toarray(), [[1, 2], [0, -1], [1, 1]])
    assert (model.lower.tolist(), model.upper.tolist()) == ([-np.inf, -np.inf, 3], [4, 0, 3])
    assert (model.lo.tolist(), model.hi.tolist()) == ([0, -np.inf], [np.inf, np.inf])
    assert_array_equal(model.objective.cost, np.ravel(NAMED["f"]))
    assert "'extra'" in model.notes[0]


def test_scipys_sparse_parts_with_a_side(tmp_path):
    sparse.save_npz(tmp_path / "A.npz", sparse.csc_array(A))
    with pytest.raises(ValueError, match="A and b go together"):
        lf.read(tmp_path / "A.npz")
    np.savez(tmp_path / "model.npz", **np.load(tmp_path / "A.npz"), b=[1, 2])
    assert_array_equal(lf.read(tmp_path / "model.npz").A.toarray(), A)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"A": np.array([Trap()]), "b": 1}, "pickled"),
        ({"B": A}, "no matrix A; the file holds B"),
        ({"A": A, "b": 1, "Aeq": A}, "Aeq and beq go together"),
        ({"A": A, "b": [1, 2, 3]}, "b must have one value a row"),
        ({"A": A, "b": 1, "upper": 2}, "same thing"),
        ({"format_version": 6}, "format version 6.*upgrade"),
        (
            {"data": [1.0], "indices": [7], "indptr": [0, 1], "shape": [1, 2], "b": 1},
            r"indices\[0\] is 7",
        ),
        (
            {"data": [1.0], "indices": [0], "indptr": [0, 1], "shape": [1, 10**12], "b": 1},
            "size limit",
        ),
        ({"A": np.zeros((1000, 1000)), "b": 1}, "size limit"),
    ],
)
def test_bad_archives(arrays, words, tmp_path):
    np.savez_compressed(tmp_path / "model.npz", **arrays)
    with pytest.raises(ValueError, match=words):
        lf.read(tmp_path / "model.npz", max_bytes=10**6)


def test_an_array_that_only_claims_to_be_huge(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(tmp_path / "model.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    with pytest.raises(ValueError, match="size limit"):
        lf.read(tmp_path / "model.npz")


def test_bad_matlab_files(tmp_path):
    path = tmp_path / "model.mat"
    savemat(path, {"A": np.zeros((1000, 1000)), "b": 1}, do_compression=True)
    with pytest.raises(ValueError, match="size limit"):
        lf.read(path, max_bytes=10**6)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="cut short"):
        lf.read(path)
    savemat(path, {"A": {"field": 1}, "b": 1})
    with pytest.raises(ValueError, match="not a struct"):
        lf.read(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(600, b"\0"))
    with pytest.raises(ValueError, match="damaged"):
        lf.read(path)


def everything(model):
    found = {k: v for k, v in vars(model).items() if k[0] != "_"}
    return found | {
        "A": sparse.csr_array(model.A).toarray(),
        "kind": (type(model.A), model.A.dtype),
    }


@pytest.mark.parametrize(
    "make",
    [
        lambda: lf.read(DATA / "blend.mps"),
        lambda: lf.Problem(A.astype(np.float32), 1, row_names=["", "x\0"]),
        lambda: lf.Problem(np.zeros((0, 2))),
        lambda: lf.gallery.dose(0.002),
        lambda: lf.gallery.tomography(1e-4),
    ],
)
def test_problems_load_back_whole(make, tmp_path):
    make().save(tmp_path / "model.npz")
    assert_equal(everything(lf.read(tmp_path / "model.npz")), everything(make()))


def conflict():
    names = {"row_names": ["=cmd()", "1-2"], "column_names": ["@x", 'crème, "y"']}
    return lf.solve(lf.Problem(A, [-1, 0], bounds=[(0, 1), (None, 1)], **names), irreducible=True)


@pytest.mark.parametrize(
    "make", [conflict, lambda: replace(lf.solve([[1]], 1), max_distance=np.inf)]
)
def test_results_load_back_whole(make, tmp_path):
    result = make()
    result.save(tmp_path / "result.npz")
    loaded = lf.load(tmp_path / "result.npz")
    for field in fields(result):
        ours, theirs = getattr(loaded, field.name), getattr(result, field.name)
        assert_equal(*((ours(), theirs()) if callable(theirs) else (ours, theirs)))
    with pytest.raises(ValueError, match="holds a result"):
        lf.read(tmp_path / "result.npz")


def test_format_version_1_still_opens():
    model, result = lf.load(DATA / "v1_problem.npz"), lf.load(DATA / "v1_result.npz")
    assert (model.name, model.row_names, model.A.toarray().tolist()) == (
        "v1",
        ("sum", "y"),
        A.tolist(),
    )
    assert {member.name for member in result.conflict} == {"sum", "y", "x[0]"}
    assert lf.verify(model, result)


@pytest.mark.parametrize(
    ("name", "of", "value"),
    [
        ("result", "problem", None),
        ("repair", "problem", 1),
        ("tighten", "problem", -2),
        ("center", "flat_problem", 0.5**0.5),
        ("project", "flat_problem", 12.5**0.5),
    ],
)
def test_format_version_2_still_opens(name, of, value, tmp_path):
    model, old = lf.load(DATA / f"v2_{of}.npz"), lf.load(DATA / f"v2_{name}.npz")
    old.save(tmp_path / "again.npz")
    for answer in (old, lf.load(tmp_path / "again.npz")):
        assert (lf.verify(model, answer), answer.stages) == (True, ())
        if value is None:
            assert [member.name for member in answer.conflict] == ["fuel", "demand", "y"]
            assert list(answer.conflict_groups) == ["supply"]
        else:
            assert (answer.status, answer.value) == ("optimal", pytest.approx(value))


@pytest.mark.parametrize("name", ["result", "repair", "tighten", "ranges", "unbounded"])
def test_format_version_3_still_opens(name, tmp_path):
    of = "problem" if name in ("result", "repair", "tighten") else "open_problem"
    model, old = lf.load(DATA / f"v3_{of}.npz"), lf.load(DATA / f"v3_{name}.npz")
    old.save(tmp_path / "again.npz")
    for answer in (old, lf.load(tmp_path / "again.npz")):
        assert lf.verify(model, answer)
        if name == "result":
            assert {member.name for member in answer.conflict} == {"fuel", "demand", "y"}
            assert (answer.proof, len(answer.stages) > 0) == ("certificate", True)
        elif name == "ranges":
            assert [*answer.lower, *answer.upper] == pytest.approx([0, 0, 4, np.inf])
            assert (answer["x"].upper.x[0], answer["y"].upper.status) == (
                pytest.approx(4),
                "unbounded",
            )
        elif name == "unbounded":
            assert (answer.status, answer.ray[1] > 0) == ("unbounded", True)
        else:
            assert answer.value == pytest.approx({"repair": 1, "tighten": -2}[name])
            assert lf.solve(answer.problem).success


@pytest.mark.parametrize(
    ("name", "of", "status"),
    [
        ("result", "problem", "infeasible"),
        ("repair", "problem", "optimal"),
        ("tighten", "problem", "optimal"),
        ("ranges", "open_problem", "optimal"),
        ("relaxed_result", "whole_problem", "feasible"),
        ("relaxed_repair", "whole_problem", "optimal"),
        ("whole_result", "whole_problem", "infeasible"),
        ("whole_repair", "whole_problem", "optimal"),
        ("lazy_result", None, "infeasible"),
    ],
)
def test_format_version_4_still_opens(name, of, status, tmp_path):
    old = lf.load(DATA / f"v4_{name}.npz")
    model = lf.load(DATA / f"v4_{of}.npz") if of else old.problem
    assert (model.objective, model.integrality.all()) == (None, of == "whole_problem")
    old.save(tmp_path / "again.npz")
    for answer in (old, lf.load(tmp_path / "again.npz")):
        assert (answer.status, lf.verify(model, answer)) == (status, True)


def test_a_model_saved_before_version_4_asks_to_be_read_again_for_whole_numbers():
    model = lf.load(DATA / "v3_relaxed_problem.npz")
    assert "Integrality is ignored" in " ".join(model.notes)
    assert lf.solve(model.relaxed()).success
    with pytest.raises(ValueError, match="read the model again"):
        lf.explain(model, integer=True)


def test_json_is_strict_and_csv_names_stay_text(tmp_path):
    result = replace(conflict(), max_distance=np.inf)
    result.save(tmp_path / "out.json")
    saved = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    assert (saved["status"], saved["max_distance"], saved["x"]) == (
        "infeasible",
        None,
        result.x.tolist(),
    )
    result.save(tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    assert {row["name"] for row in rows} == {"'@x", 'crème, "y"', "'=cmd()", "'1-2"}
    assert [float(row["value"]) for row in rows[:2]] == result.x.tolist()


@pytest.mark.parametrize("name", ["out.npz", "out.json", "out.csv"])
def test_a_failed_write_leaves_the_old_file(name, tmp_path, monkeypatch):
    def full(_):
        raise OSError("disk full")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        conflict().save(tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]
