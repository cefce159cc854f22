"""Copies, labels, other libraries' arrays, and a compiler that is off or damaged."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._cli import main

FRAME = pd.DataFrame([[1.0, 1, 1]], columns=["oats", "rye", "wheat"])
SHUFFLED = pd.Series({"wheat": 3.0, "oats": 1.0, "rye": 2.0})


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_problem_can_be_copied(duplicate, form):
    problem = lf.Problem(form([[1.0, 2.0]]), 9, lower=8, bounds=(0, 4), column_names=["u", "v"])
    twin = duplicate(problem)
    assert twin.column_names == ("u", "v")
    assert not np.shares_memory(twin.hi, problem.hi)
    assert lf.verify(problem, lf.solve(twin))


def test_bounds_and_the_start_are_matched_by_label():
    for bounds in ((0, SHUFFLED), (0 * SHUFFLED, SHUFFLED), pd.DataFrame({"a": 0, "b": SHUFFLED})):
        assert list(lf.Problem(FRAME, 9, bounds=bounds).hi) == [1, 2, 3]
    two = SHUFFLED[["rye", "oats"]]
    assert list(lf.Problem(FRAME[["oats", "rye"]], 9, bounds=(two, two + 5)).lo) == [1, 2]
    assert list(lf.solve(FRAME, 9, x0=SHUFFLED).x) == [1, 2, 3]
    named = lf.Problem(FRAME.to_numpy(), 9, column_names=FRAME.columns)
    assert list(lf.solve(named, x0=SHUFFLED).x) == [1, 2, 3]
    with pytest.raises(ValueError, match="different column labels, such as 'oats'"):
        lf.Problem(FRAME, 9, bounds=(0, SHUFFLED[["wheat"]]))


def test_a_sparse_matrix_is_never_asked_for_its_dense_form():
    class WithA(sparse.csr_matrix):
        A = property(lambda self: pytest.fail("the dense form was asked for"))

    assert lf.solve(WithA(np.array([[1.0, 2.0]])), [-1.0]).success


def test_pydata_sparse_arrays():
    pydata = pytest.importorskip("sparse")
    A = pydata.COO.from_numpy(np.diag([1.0, 2.0]))
    b = pydata.COO.from_numpy(np.array([-1.0, -4.0]))
    for form in (A, A.asformat("gcxs")):
        assert lf.solve(form, b, lower=b).x == pytest.approx([-1, -2])
    with pytest.raises(ValueError, match="fill_value"):
        lf.solve(A + 1, b)


def test_bfloat16_is_widened():
    jnp = pytest.importorskip("jax.numpy")
    A = jnp.eye(2, dtype=jnp.bfloat16)
    for form in (A, np.asarray(A)):
        assert np.asarray(lf.solve(form, -A.sum(axis=0)).x) == pytest.approx([-1, -1], abs=1e-3)


@pytest.mark.filterwarnings("ignore:Sparse")
def test_a_csr_tensor_is_used_in_place():
    torch = pytest.importorskip("torch")
    tensor = torch.eye(3, dtype=torch.float64).to_sparse_csr()
    problem = lf.Problem(tensor, -1)
    assert np.shares_memory(problem.A.data, tensor.values().numpy())
    assert np.shares_memory(problem.A.indices, tensor.col_indices().numpy())
    assert isinstance(lf.solve(copy.deepcopy(problem)).x, torch.Tensor)


def test_the_output_replaces_no_input_and_no_read_only_file(tmp_path, capsys):
    A, b = tmp_path / "A.mtx", tmp_path / "b.csv"
    A.write_text("%%MatrixMarket matrix array real general\n2 1\n1\n-1\n")
    b.write_text("4\n-3\n")
    (kept := tmp_path / "kept.csv").write_text("old")
    kept.chmod(0o444)
    for target, words in ((b, "overwrite the input"), (kept, "read-only")):
        assert main(["solve", str(A), "--rhs", str(b), "-o", str(target)]) == 2
        assert words in capsys.readouterr().err
    assert (b.read_text(), kept.read_text()) == ("4\n-3\n", "old")
