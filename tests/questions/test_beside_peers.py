"""A seeded comparison with HiGHS and SciPy: 320 calls, or 10,000 with ``pytest --long``."""

import pytest

from support import fuzz

PARTS = 8


@pytest.mark.parametrize("part", range(PARTS))
def test_no_call_is_wrong_or_undecided(part, request):
    count = (1000 if request.config.getoption("--long") else 32) // PARTS
    seeds = range(part * count, (part + 1) * count)
    outcomes = [(seed, *call) for seed in seeds for call in fuzz.calls(seed)]
    assert len(outcomes) == 10 * count
    assert [each for each in outcomes if each[-1] != "right"] == []
