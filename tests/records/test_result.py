"""Results as objects."""

import pickle

import linfeas_gpu as lf
from support.systems import conflicting, problem


def test_results_can_go_to_another_process():
    result = lf.solve(problem(conflicting(0, n=2)))
    assert pickle.loads(pickle.dumps(result)).conflict == result.conflict != ()
