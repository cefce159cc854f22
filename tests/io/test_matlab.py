"""What MATLAB users save: structs, cells, COBRA models, and version 7.3."""

import sys

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import linfeas_gpu as lf
from linfeas_gpu._cli import main

A, INF = np.array([[1.0, 2, 0], [0, -1, 3]]), np.inf


def cell(*items):
    array = np.empty((len(items), 1), object)
    for k, item in enumerate(items):
        array[k, 0] = item
    return array


def put(group, name, value):
    """Write a value as MATLAB 7.3 lays it out."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            put(node, key, item)
    elif sparse.issparse(value):
        node, kind, value = group.create_group(name), "double", sparse.csc_array(value)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["data"], node["ir"], node["jc"] = (
            value.data,
            *(part.astype(np.uint64) for part in (value.indices, value.indptr)),
        )
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], np.uint16)
        node, kind = group.create_dataset(name, data=codes), "char"
    elif getattr(value, "dtype", None) == np.dtype(object):
        refs = group.file.require_group("#refs#")
        links = [[put(refs, str(len(refs)), item).ref for item in value.flat]]
        node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture(params=["7", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / "model.mat"
        if request.param == "7":
            savemat(path, variables)
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(128))
        return path

    return save


def rows(model):
    return sparse.csr_array(model.A).toarray().tolist(), list(model.lower), list(model.upper)


def test_a_linprog_struct(saved):
    fields = {"Aineq": A, "bineq": [4, 5], "Aeq": A[:1], "beq": 1, "lb": [0, 0, 1], "f": [1, 1, 1]}
    model = lf.read(saved(problem=fields | {"solver": "linprog"}))
    assert rows(model) == ([*A.tolist(), [1, 2, 0]], [-INF, -INF, 1], [4, 5, 1])
    assert list(model.lo) == [0, 0, 1]
    assert "'problem.solver'" in " ".join(model.notes)


def test_a_cobra_model_with_coupling_rows(saved):
    names = {"rxns": cell("r1", "r2", "r3"), "mets": cell("atp", "h2o"), "ctrs": cell("cap")}
    fields = {"S": sparse.csc_array(A), "b": [0, 1], "csense": "EG", "ub": [9, 9, 9], **names}
    model = lf.read(saved(model=fields | {"C": np.ones((1, 3)), "d": 7, "dsense": "L"}))
    assert rows(model) == ([*A.tolist(), [1, 1, 1]], [0, 1, -INF], [0, INF, 7])
    assert (model.row_names, model.column_names) == (("atp", "h2o", "cap"), ("r1", "r2", "r3"))
    assert model.notes == ()
    for change, words in [({"csense": "EX"}, "csense must"), ({"C": A, "d": [1, 2]}, "dsense")]:
        with pytest.raises(ValueError, match=words):
            lf.read(saved(model=fields | change))


def test_a_matrix_in_a_cell_is_picked_by_its_path(saved):
    one = {"physicalDose": cell(sparse.csc_array(A)), "numOfBeams": 3}
    assert rows(lf.read(saved(dij=one, b=[1, 2])))[::2] == (A.tolist(), [1, 2])
    path = saved(dij={"physicalDose": cell(sparse.csc_array(A), sparse.csc_array(2 * A))})
    with pytest.raises(ValueError, match=r"matrix=.*dij.physicalDose\{1\}, dij.physicalDose\{2\}"):
        lf.read(path)
    model = lf.read(path, matrix="dij.physicalDose{2}")
    assert rows(model)[0] == (2 * A).tolist()
    assert "no sides" in model.notes[0]
    command = ["solve", str(path), "--matrix", "dij.physicalDose{2}"]
    assert main(command) == 2
    path.with_name("b.txt").write_text("1 2")
    assert main([*command, "--rhs", str(path.with_name("b.txt"))]) == 0


def test_booleans_count_at_the_size_that_they_will_take(saved, tmp_path):
    arrays = {"A": np.ones((300, 300), bool), "b": 1}
    np.savez(tmp_path / "model.npz", **arrays)
    for path in (saved(**arrays), tmp_path / "model.npz"):
        with pytest.raises(ValueError, match="size limit"):
            lf.read(path, max_bytes=300_000)


def test_without_h5py_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "model.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600, b"\0"))
    with pytest.raises(ValueError, match="pip install h5py"):
        lf.read(tmp_path / "model.mat")


def test_g_and_h_beside_equations(tmp_path):
    np.savez(tmp_path / "m.npz", G=A, h=[1, 2], Aeq=A[:1], beq=0, bounds=[0, np.nan])
    model = lf.read(tmp_path / "m.npz")
    assert rows(model)[1:] == ([0, -INF, -INF], [0, 1, 2])
    assert (list(model.lo), list(model.hi)) == ([0] * 3, [INF] * 3)
