"""Opens the device, and puts problems on it."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
from judges import Arrays
from linfeas_gpu._inputs import registry


def parser(description: str) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--emulate", action="store_true", help="rehearse, on small problems")
    return made


def start(emulate: bool) -> str:
    """Return what the device is. Without one, exit."""
    if emulate:
        sys.path.append(str(Path(__file__).parents[2] / "tests"))
        from support import emulator

        emulator.install()
        emulator.machine.reset(devices=1)
    if reason := registry.availability()["cupy"]:
        sys.exit(f"there is no GPU: {reason}")
    return registry.named("cupy")._described()


def put(array):
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    return csr_matrix(array) if sparse.issparse(array) else cupy.asarray(array)


def problem(w: Arrays) -> lf.Problem:
    return lf.Problem(put(w.A), put(w.upper), lower=put(w.lower), bounds=put(np.c_[w.lo, w.hi]))
