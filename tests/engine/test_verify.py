"""`verify` covers all that an answer shows."""

from dataclasses import replace

import numpy as np
import pytest

import linfeas_gpu as lf

PLAN = lf.Problem([[1, 1], [1, 0], [0, 1], [1, -1]], [None, 1, 1, 7], lower=[3, None, None, None])


def edited(answer, path, **header):
    import json

    answer.save(path)
    with np.load(path) as file:
        arrays = dict(file)
    text = json.dumps(json.loads(arrays["header"].tobytes()) | header)
    np.savez(path, **arrays | {"header": np.frombuffer(text.encode(), np.uint8)})
    return lf.load(path)


def test_a_conflict_must_be_that_of_the_certificate(tmp_path):
    found = lf.solve(PLAN, irreducible=True)
    assert lf.verify(PLAN, edited(found, tmp_path / "same.npz"))
    other = [["row", 3, "row 3", "upper", 1.0]]
    assert not lf.verify(PLAN, edited(found, tmp_path / "other.npz", conflict=other))


@pytest.mark.parametrize("field", ["value", "bound", "shifts"])
def test_an_optimum_cannot_be_improved_by_hand(field):
    found = lf.repair(PLAN)
    assert lf.verify(PLAN, found)
    factor = 2 if field == "bound" else 0.5
    assert not lf.verify(PLAN, replace(found, **{field: factor * getattr(found, field)}))


def test_ranges_cannot_be_narrowed():
    problem = lf.Problem([[1, 2]], 4, bounds=(0, 9))
    found = lf.ranges(problem)
    assert lf.verify(problem, found)
    found.upper.flags.writeable = True
    found.upper[0] = 1
    assert not lf.verify(problem, found)
