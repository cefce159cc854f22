import importlib
import os
import signal
from importlib.util import find_spec

import pytest

from linfeas_numpy._machine_code import policy
from support import devices, emulator, places

policy.eager = True  # What a test runs must not depend on what is in the cache.
signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background ignores it.
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["CUPY_PYLOPS"] = "0"  # PyLops would import whichever CuPy it finds.
if find_spec("hypothesis"):
    from hypothesis import HealthCheck, settings

    unchecked = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("seeded", derandomize=True, **unchecked)
    settings.load_profile("seeded")


@pytest.fixture
def cupy(request, monkeypatch):
    """CuPy, on a GPU or else on the emulator. Outside this fixture the emulator has no device."""
    if emulator.machine.installed:
        emulator.machine.reset(devices=2)
        request.addfinalizer(lambda: emulator.machine.reset(devices=0))
    elif devices.why_no_gpu():
        pytest.skip(f"there is no GPU, and {emulator.missing()}")
    import cupy

    importlib.import_module("linfeas_cupy._plain")  # It reads a size that a test may change.
    if os.environ.get("CUPY_WITHOUT_POOL"):  # It would hide a stray access from a sanitiser.
        cupy.cuda.set_allocator(None)
    devices.checking_arguments(monkeypatch)
    return cupy


@pytest.fixture
def cuda(cupy, request, monkeypatch):
    return places.open_place("cuda", request, monkeypatch)


@pytest.fixture
def machine(cupy):
    """The emulator's counts and settings."""
    return emulator.machine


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
        "--long",
        action="store_true",
        help="every question on every kind of device input, 10,000 calls beside peers, and more",
    )
    parser.addoption(
        "--device",
        choices=["gpu", "emulator"],
        help="where the gpu tests must run (default: on a GPU if there is one)",
    )


def pytest_configure(config):
    """xarray and CVXPY import whichever CuPy they find, so the emulator must be there first."""
    device = config.getoption("device")
    if device != "emulator" and not devices.why_no_gpu():
        return
    if device == "gpu":
        raise pytest.UsageError(f"there is no GPU: {devices.why_no_gpu()}")
    if not emulator.missing():
        emulator.install()
    elif device or config.option.markexpr.startswith(("gpu", "emulated")):
        raise pytest.UsageError(f"no test can run on CUDA: {emulator.missing()}")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if "cupy" in fixtures:
            item.add_marker("gpu")
        if "machine" in fixtures:
            item.add_marker("emulated")
    if not devices.why_no_gpu() and not emulator.machine.installed:
        # One process cannot have both. `test_emulator.py` runs these in another.
        items[:] = [item for item in items if not item.get_closest_marker("emulated")]


def pytest_terminal_summary(terminalreporter):
    if emulator.machine.installed:
        terminalreporter.write_line("CUDA ran on the emulator, not on a GPU.", yellow=True)
