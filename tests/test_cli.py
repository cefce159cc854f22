import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import linfeas_gpu as lf
from linfeas_gpu._cli import main
from support.places import shared

BLEND = str(Path(__file__).parent / "data" / "blend.mps")


def test_a_feasible_model(capsys, tmp_path):
    assert main(["solve", BLEND, "-o", str(tmp_path / "x.npz")]) == 0
    out, err = capsys.readouterr()
    assert "\nfeasible" in out
    assert not err
    assert lf.verify(lf.read(BLEND), lf.load(tmp_path / "x.npz"))


def test_json_on_a_public_model(capsys):
    assert main(["solve", str(shared("netlib") / "25fv47.mps.gz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "feasible"


def test_a_conflict_is_named_and_undecided_has_its_own_code(capsys, tmp_path):
    (tmp_path / "m.lp").write_text(
        "min\nst\n need: x + y >= 3\n other: x <= 9\nbounds\nx <= 1\ny <= 1\nend"
    )
    assert main(["solve", str(tmp_path / "m.lp"), "--irreducible"]) == 1
    out = capsys.readouterr().out
    assert "1 row and 2 bounds, irreducible" in out
    assert "need" in out
    assert "other" not in out
    assert main(["solve", BLEND, "--max-iter", "0"]) == 3


def test_the_demo(capsys):
    assert main(["demo", "--size", "0.01"]) == 0
    assert "feasible" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "required"),
        (["solve", "absent.mps"], "absent.mps: No such file"),
        (["solve", "."], "directory"),
        (["solve", __file__], "format is not"),
        (["solve", BLEND, "--tol", "-1"], "tol"),
        (["solve", BLEND, "--tol", "x"], "--tol"),
        (["solve", BLEND, "-o", "x.txt"], ".npz, .json or .csv"),
        (["solve", BLEND, "-o", "absent/x.csv"], "does not exist"),
        (["solve", BLEND, "--backend", "tpu"], "tpu"),
        (["solve", BLEND, "--max-bytes", "0.1K"], "size limit of 102 bytes"),
        (["demo", "--size", "0"], "too small"),
    ],
)
def test_an_error_is_one_line_and_code_2(arguments, words, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_answer_never_overwrites_the_model(tmp_path, capsys):
    lf.read(BLEND).save(path := str(tmp_path / "model.npz"))
    assert main(["solve", path, "-o", path]) == 2
    assert lf.read(path).shape == (3, 2)


def test_ctrl_c_keeps_the_best_point(tmp_path):
    """The signal is raised from inside an iteration, so that nothing rests on timing."""
    code = f"""
import runpy, signal
from linfeas_gpu._engine.loop import Loop
signal.signal(signal.SIGINT, signal.default_int_handler)
take = Loop._record
def interrupted(self, iterate):
    if len(self._history) == 5:
        signal.raise_signal({int(signal.SIGINT)})
    return take(self, iterate)
Loop._record = interrupted
runpy.run_module("linfeas_gpu", run_name="__main__")
"""
    command = [sys.executable, "-c", code, "demo", "--size", "0.001", "-o", tmp_path / "x.npz"]
    command += ["--max-iter", "1000"]  # With a limit, a presolved run turns every point back.
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (130, "")
    saved = lf.load(tmp_path / "x.npz")
    assert saved.reason == "interrupted"
    assert saved.max_distance < saved.history[0]
