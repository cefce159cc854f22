import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from linfeas_numpy._machine_code import policy
from support import places

policy.eager = True  # What a test runs must not depend on what is in the cache.
signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["CUPY_PYLOPS"] = "0"  # PyLops would import whichever CuPy it finds.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def stand_in():
    """The stand-in for CuPy, with two devices."""
    yield from places.using_stand_in()


@pytest.fixture(params=places.PARAMETERS)
def place(request, monkeypatch):
    """Each place where a solve can run, in turn."""
    return places.open_place(request.param, request, monkeypatch)


@pytest.fixture
def fused(monkeypatch):
    """Sends even small host problems to the compiled kernels, on several threads."""
    places.force_fused(monkeypatch)


def pytest_addoption(parser):
    parser.addoption(
        "--long", action="store_true", help="10,000 calls beside peers, and large planted systems"
    )


def pytest_configure():
    """xarray and CVXPY import whichever CuPy they find, so the stand-in must be there first."""
    if places.why_no_gpu():
        from support import stand_in

        stand_in.install()
        stand_in.state.reset(devices=0)
