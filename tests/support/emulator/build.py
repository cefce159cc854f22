"""Compiles C to a shared library, which is kept for later runs."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("EMULATOR_CACHE", Path(tempfile.gettempdir(), "linfeas-emulator")))
SANITISED = bool(os.environ.get("EMULATOR_SANITISED"))

# PTX says where it wants a fused multiply-add, and its integers wrap.
_FLAGS = ["-O1", "-w", "-shared", "-fPIC", "-ffp-contract=off", "-fno-strict-aliasing", "-fwrapv"]
_FLAGS += ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * SANITISED


def library(code, *flags):
    """Return the path of the compiled code, which follows the text of thread.h."""
    code = (HERE / "thread.h").read_text() + code
    command = ["gcc", *_FLAGS, *flags, "-xc", "-", "-lm"]
    path = CACHE / f"{hashlib.sha256(repr((code, command)).encode()).hexdigest()}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        subprocess.run([*command, "-o", unfinished], input=code, text=True, check=True)
        unfinished.replace(path)
    return str(path)
