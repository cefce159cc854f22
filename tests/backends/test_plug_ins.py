"""A third party's backend is found as ours are, and its operator is obeyed."""

import os
from pathlib import Path

import numpy as np
import pytest

import linfeas_gpu as lf
from linfeas_gpu import backend
from linfeas_gpu._device.place.clock import Stop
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


def test_a_subclass_may_call_and_override_the_released_members(monkeypatch):
    calls = set()

    class Theirs(backend.DenseOperator):
        def matvec(self, x):
            self.poll()
            assert (self.is_split, self.total_rows, self.anywhere(True)) == (False, 2, True)
            return super().matvec(self.shared(x))

    for name in ("read", "total", "maximum", "together", "stop_watching", "halt"):

        def member(self, *arguments, name=name):
            calls.add(name)
            return getattr(backend.Operator, name)(self, *arguments)

        setattr(Theirs, name, member)
    monkeypatch.setattr("linfeas_numpy.backend.operator", lambda A, space: Theirs(space, A))
    assert lf.solve([[1], [-1]], [0, -1]).status == "infeasible"
    assert lf.solve([[1], [-1]], [0, -1], time_limit=0).reason == "time_limit"
    assert calls == {"read", "total", "maximum", "together", "stop_watching", "halt"}
    operator = Theirs(backend.Space(np, "cpu"), np.eye(2))
    operator.deadline = 0
    with pytest.raises(Stop):
        operator.team.read()
    operator.stop_watching()
    assert operator.deadline == np.inf
