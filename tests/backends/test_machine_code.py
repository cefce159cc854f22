"""When code is compiled, where it is kept, and that a later process needs no compiler."""

import os
import sys
import types
from pathlib import Path

import pytest

import linfeas_gpu as lf
from support.places import python

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
EAGER = "from linfeas_numpy._machine_code import policy; policy.eager = True\n"
SOLVE = """
import sys, numpy as np, scipy.sparse, linfeas_gpu as lf
A = scipy.sparse.csr_array(np.random.default_rng(0).normal(size=(3000, 100)))
print(lf.solve(A, A.sum(axis=1) + 1).status, "numba" in sys.modules)
"""


@pytest.fixture
def fresh(tmp_path):
    """An environment with an empty cache."""
    return os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}


def kept(tmp_path):
    return sorted((tmp_path / "cache").rglob("*.code"))


def test_numba_may_be_disabled(fresh):
    assert python(EAGER + SOLVE, env=fresh | {"NUMBA_DISABLE_JIT": "1"}) == "feasible False\n"


def test_a_short_first_job_does_not_wait_for_the_compiler(fresh, tmp_path):
    batch = """
polytope = lf.gallery.dense(0.001)
points = np.random.default_rng(0).normal(size=(50, polytope.shape[1]))
print(lf.batch.project(polytope, points).success.all(), "numba" in sys.modules)
"""
    assert python(SOLVE + batch, env=fresh) == "feasible False\nTrue False\n"
    assert not kept(tmp_path)


def test_a_first_model_that_needs_no_factorisation_does_not_wait_for_one_to_compile(fresh):
    code = """
import sys, linfeas_gpu as lf
sys.path.insert(0, sys.argv[1])
import real
from systems import families
print(lf.solve(real.problem(families.flow(1.1, 0.1))).status, "numba" in sys.modules)
"""
    assert python(code, BENCHMARKS, env=fresh) == "feasible False\n"


def test_code_is_compiled_once_it_would_have_paid_and_then_loads_without_numba(fresh, tmp_path):
    again = "for _ in range(15): lf.solve(A, A.sum(axis=1) + 1)\nprint('numba' in sys.modules)"
    assert python(SOLVE + again, env=fresh) == "feasible False\nTrue\n"
    files = kept(tmp_path)
    in_forks = """
import multiprocessing
from linfeas_numpy._machine_code import store
def solve(_): return lf.solve(A, A.sum(axis=1) + 1).success
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(all(pool.map(solve, range(2))), len(store._loaded) > 2)
"""
    assert python(SOLVE + in_forks, env=fresh) == "feasible False\nTrue True\n"
    assert kept(tmp_path) == files


def test_ctrl_c_in_the_first_compile_keeps_the_output_and_a_damaged_cache_is_mended(
    fresh, tmp_path
):
    code = """
import signal, sys, numba.core.dispatcher as d, linfeas_gpu._cli as cli
signal.signal(signal.SIGINT, signal.default_int_handler)
compile = d._FunctionCompiler.compile
def pressed(*arguments):
    signal.raise_signal(signal.SIGINT)
    return compile(*arguments)
d._FunctionCompiler.compile = pressed
print(cli.main(["demo", "--size", "0.03", "-o", sys.argv[1]]))
"""
    assert python(EAGER + code, tmp_path / "x.npz", env=fresh).endswith("130\n")
    assert lf.load(tmp_path / "x.npz").reason == "interrupted"
    assert kept(tmp_path)
    for file in kept(tmp_path):
        file.write_bytes(file.read_bytes()[:-40])
    assert python(SOLVE, env=fresh) == "feasible True\n"


def test_the_command_leaves_nothing_to_compile_for_other_problems():
    """It fills the cache that the other tests use, which saves them the time."""
    said = python(
        "import sys, linfeas_gpu._cli as cli; sys.exit(cli.main(['compile']))", timeout=400
    )
    assert "numpy: the code is kept in" in said
    others = """
import sys, numpy as np, linfeas_gpu as lf
sys.path.insert(0, sys.argv[1])
import real
from systems import families
for w in (families.flow(1.1, 0.05), families.schedule(0.99, 0.05), families.transport(1.1, 0.02)):
    assert lf.solve(real.problem(w)).status != "undecided"
scan = lf.gallery.tomography(0.03)
assert lf.solve(scan).success and lf.project(scan, np.zeros(scan.shape[1])).success
print("numba" in sys.modules)
"""
    assert python(others, BENCHMARKS) == "False\n"


def test_the_command_says_when_nothing_can_be_kept(tmp_path):
    (tmp_path / "file").write_text("")
    code = "import linfeas_gpu._cli as cli; print(cli.main(['compile']))"
    said = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")})
    assert said.startswith("2\n")
    assert "set NUMBA_CACHE_DIR to another folder" in said


def test_a_kernel_may_be_called_while_another_thread_imports_numba(monkeypatch):
    from linfeas_numpy._machine_code import policy

    monkeypatch.setitem(sys.modules, "numba.core.config", types.ModuleType("half_imported"))
    assert policy.can_compile()
