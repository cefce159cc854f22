"""A third party's backend is found as ours are, and its operator is obeyed."""

import os
from pathlib import Path

from support.places import python

ROOT = Path(__file__).parents[2]


def test_a_plug_in_backend_and_a_broken_one(tmp_path):
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    points = "[linfeas_gpu.backends]\nstrict = plug:backend\nbroken = plug:absent\n"
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text(points)
    page = (ROOT / "docs/backends.md").read_text()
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
