"""Progress bars, text, HTML and plots."""

import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import linfeas_gpu as lf
from support.systems import mixed, problem


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"), [(1, None, 1), (0, None, 0), (1, False, 0), (0, True, 1)]
)
def test_the_bar_shows_only_where_someone_watches(terminal, progress, shown, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: bool(terminal)})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("linfeas_gpu._show.progress.QUIET_SECONDS", 0)
    lf.solve(problem(mixed(1)), progress=progress)
    assert ("distance" in stream.getvalue()) == bool(shown)


def test_names_stay_text_in_html_and_terminals():
    result = lf.solve(lf.Problem([[1], [-1]], [0, -1], row_names=["<script>", "\x1b[2J"]))
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
    assert "\x1b" not in repr(result)


def test_plots_show_the_history_and_the_path():
    from matplotlib import pyplot

    result = lf.solve([[1, 2], [-3, 1], [0, -1]], [-2, -4, 5], method="cimmino")
    assert_array_equal(result.plot().lines[0].get_ydata()[:-1], result.history[:-1])
    ax = result.plot_path()
    (path,) = (line.get_xydata() for line in ax.lines if line.get_label() == "iterates")
    assert_array_equal(path[[0, -1]], [[0, 0], result.x])
    (region,) = (patch.get_xy() for patch in ax.patches if patch.get_label() == "feasible set")
    assert (region @ np.array([[1, 2], [-3, 1], [0, -1]]).T <= np.array([-2, -4, 5]) + 1e-9).all()
    with pytest.raises(ValueError, match="two variables"):
        lf.solve([[1]], 0).plot_path()
    pyplot.close("all")
