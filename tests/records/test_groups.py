"""Named sets of rows, and conflicts told by them."""

import json

import numpy as np
import pandas as pd
import pytest

import linfeas_gpu as lf

A = pd.DataFrame([[1.0, 0], [0, 1], [1, 1], [1, -1]], index=["need_1", "need_2", "cap", "spare"])
SIDES = {"b": [None, None, 1, 9], "lower": [1, 1, None, None]}


@pytest.mark.parametrize(
    "rows",
    [
        [1, 0, 1],
        range(2),
        slice(2),
        {0, 1},
        np.nonzero([1, 1]),
        [True, True, False, False],
        ["need_2", "need_1"],
        A.index[:2],
        pd.Series({"spare": False, "cap": False, "need_2": True, "need_1": True}),
    ],
)
def test_ways_to_name_rows(rows):
    assert lf.Problem(A, **SIDES, groups={"g": rows}).groups["g"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ({"g": [4]}, "group 'g' has the index 4, out of range"),
        ({"g": [-1]}, "out of range"),
        ({"g": [True]}, "mask of length 1, but A has 4 rows"),
        ({"g": ["cup"]}, "label 'cup', which no row has"),
        ({"g": [0.5]}, "row numbers"),
        ({"g": [0, 1, 1, 0]}, "as booleans"),
        ([0], "map names to rows"),
    ],
)
def test_bad_groups(groups, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lf.Problem(A, **SIDES, groups=groups)


def test_groups_lead_the_conflict_and_are_saved(tmp_path):
    groups = {"<b>": [2], "=need": [0, 1], "all": slice(4), "idle": [3]}
    lf.Problem(A, **SIDES, groups=groups).save(tmp_path / "p.npz")
    problem = lf.load(tmp_path / "p.npz")
    assert list(problem.groups) == list(groups)
    result = lf.solve(problem)
    needs = 2 / (2 + 2**0.5)
    assert list(result.conflict_groups) == ["all", "=need", "<b>"]
    assert list(result.conflict_groups.values()) == pytest.approx([1, needs, 1 - needs])
    assert "<b> upper sides" in result.message
    assert "&lt;b&gt; upper sides" in result._repr_html_()
    for ending in ("npz", "json", "csv"):
        result.save(tmp_path / f"r.{ending}")
    assert repr(lf.load(tmp_path / "r.npz")) == repr(result)
    assert (
        json.loads((tmp_path / "r.json").read_text())["conflict_groups"] == result.conflict_groups
    )
    assert "\n'=need," in (tmp_path / "r.csv").read_text()


def test_without_groups_the_stems_of_names_are_used():
    result = lf.solve(A, **SIDES)
    assert result.message.startswith("need lower sides against cap upper side.")
    assert list(result.conflict_groups) == ["need", "cap"]
    assert lf.solve(A.to_numpy(), **SIDES).conflict_groups == {}


def test_many_bounds_are_counted_and_not_listed():
    text = repr(lf.solve(np.ones((1, 50)), -1, bounds=(0, None)))
    assert "1 row and 50 bounds" in text
    assert "x[" not in text
