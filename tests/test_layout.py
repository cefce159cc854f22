"""Imports run one way, and a third party's backend is found as ours are."""

import ast
import os
from pathlib import Path

from support.places import python

CORE = Path(__file__).parents[1] / "linfeas_gpu"


def imports(paths):
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert names
    return {name.partition(".")[0] for name in names}


def test_the_core_imports_no_backend_and_the_methods_no_array_library():
    assert not imports(CORE.rglob("*.py")) & {"linfeas_numpy", "linfeas_cupy", "cupy", "numba"}
    assert not imports(CORE.glob("methods/*.py")) & {"numpy", "scipy", "mpi4py"}


def test_a_plug_in_backend_and_a_broken_one(tmp_path):
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    points = "[linfeas_gpu.backends]\nstrict = plug:backend\nbroken = plug:absent\n"
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text(points)
    page = (CORE.parent / "docs/backends.md").read_text()
    (tmp_path / "plug.py").write_text(page.split("```python\n")[-1].split("```")[0])
    code = """
import linfeas_gpu as lf, linfeas_gpu._cli as cli
result = lf.solve([[1, 1]], -2, backend="strict")
print(result.backend, result.x)
cli.main(["backends"])
"""
    out = python(code, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert "strict [-1. -1.]" in out
    assert "failed to load" in out
