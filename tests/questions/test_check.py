"""`check`: what another solver's point misses."""

import json

import pytest

import linfeas_gpu as lf
from linfeas_gpu._cli import main

MODEL = lf.Problem(
    [[1, 1, 0], [1, 0, 0], [0, 100, 0]],
    [None, 4, 300],
    lower=[6, None, None],
    bounds=(0, 9),
    row_names=["demand", "cap[1]", "cap[2]"],
    column_names=["x", "y", "007"],
    integrality=[False, True, False],
    objective=[1, 2, 0],
)


def test_misses_come_worst_first_by_distance():
    found = lf.check(MODEL, [6, 3.25, -1])
    told = [(miss.kind, miss.name, miss.distance) for miss in found.misses]
    assert told[:2] == [("row", "cap[1]", 2), ("bound", "007", 1)]
    assert set(told[2:]) == {("row", "cap[2]", 0.25), ("integer", "y", 0.25)}
    assert (bool(found), found.families["cap"], found.objective) == (False, 2, 12.5)
    assert "cap[1]" in repr(found) and len(found.to_frame()) == 4
    assert lf.check(MODEL, {"x": 4, "y": 2})


def test_a_point_of_another_model_is_refused():
    with pytest.raises(ValueError, match="'z'"):
        lf.check(MODEL, {"z": 1})
    with pytest.raises(ValueError, match="3"):
        lf.check(MODEL, [1, 2])


@pytest.mark.parametrize(
    "text",
    [
        "# Objective value = 8\nx 4\ny 2\n007 0\n",
        "solution status: optimal solution found\nobjective value: 8\nx 4 (obj:1)\ny 2 (obj:2)\n",
        "Optimal - objective value 8.00000000\n 0 x 4 1\n 1 y 2 2\n",
        '<?xml version = "1.0"?><CPLEXSolution><variables><variable name="x" index="0" value="4"/>'
        '<variable name="y" index="1" value="2"/></variables></CPLEXSolution>',
    ],
    ids=["gurobi", "scip", "cbc", "cplex"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_solution_files_are_read(text, encoding, tmp_path):
    (path := tmp_path / "found.sol").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found = lf.check(MODEL, path)
    assert (bool(found), found.objective) == (True, 8)


@pytest.mark.parametrize("style", [0, 1])
def test_the_command_checks_what_highs_wrote(style, tmp_path, capsys):
    import highspy

    MODEL.save(model := tmp_path / "model.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(model))
    highs.run()
    highs.writeSolution(str(solution := tmp_path / "model.sol"), style)
    assert main(["check", str(model), str(solution)]) == 0
    capsys.readouterr()
    MODEL.replace(b=[None, 3, 300]).save(model)
    assert main(["check", str(model), str(solution), "--json"]) == 1
    assert [miss["name"] for miss in json.loads(capsys.readouterr().out)["misses"]] == ["cap[1]"]


def test_a_file_that_holds_no_point_is_refused(tmp_path):
    (path := tmp_path / "found.sol").write_text("Model status\nInfeasible\n")
    with pytest.raises(ValueError, match=r"found\.sol"):
        lf.check(MODEL, path)
