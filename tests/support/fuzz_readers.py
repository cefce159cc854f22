"""Feeds damaged model files to the readers: python tests/support/fuzz_readers.py [SECONDS] [SEED]

Every input must end in a Problem or a ValueError, within the caps on memory and time. An LP file
must also read alike in bulk, token by token, and in small blocks. It is not part of CI.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import linfeas_gpu as lf

DATA = Path(__file__).parents[1] / "data"
WORDS = (
    r"- + <= >= = : 1e999 1e-999 inf -inf nan 0 1 .5 1. 1_0 1D2 99999999999999 x y bin gen st "
    r"end free End Bounds Generals $ * \ \* *\ ( ) [ ] / , "
    r"RHS RANGES BOUNDS ENDATA FR UP MI 'MARKER' é"
)
PIECES = [word.encode() for word in WORDS.split()] + [b"\n", b"\n ", b" ", b"\xff", b"\r", b""]


def damaged(content, rng):
    parts = re.findall(rb"\s+|\S+", content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        k = rng.randrange(len(parts))
        new = rng.choice([rng.choice(PIECES), rng.choice(parts)])
        cut = rng.randrange(len(parts[k]) + 1)
        inside = parts[k][:cut] + new + parts[k][cut + 1 :]
        parts[k] = rng.choice([new, parts[k] + b" " + new, parts[k] + new, inside])
    return b"".join(parts)


def outcome(path):
    try:
        p = lf.read(path, max_bytes=10**7)
    except ValueError:
        return None
    vectors = [list(v) for v in (p.lower, p.upper, p.lo, p.hi)]
    return p.row_names, p.column_names, vectors, list(p.A @ (1.5 + 0 * p.lo.clip(0, 0)).cumsum())


def main(seconds=60.0, seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
    warnings.simplefilter("error")
    samples = [path for path in DATA.rglob("*") if path.suffix in (".lp", ".mps", ".mtx")]
    rng, counts, stop = random.Random(seed), Counter(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model_b.mtx").write_text("1\n2\n3\n")
        while time.monotonic() < stop:
            sample = rng.choice(samples)
            path = Path(folder, f"model{sample.suffix}")
            path.write_bytes(content := damaged(sample.read_bytes(), rng))
            signal.alarm(5)  # Unhandled, it ends the process.
            try:
                found = outcome(path)
                if sample.suffix == ".lp":
                    with mock.patch.dict("linfeas_gpu.io._lp.reader._IN_BULK", clear=True):
                        assert outcome(path) == found, "token by token"
                    with mock.patch("linfeas_gpu.io._source.BLOCK_BYTES", rng.randrange(16, 60)):
                        assert b"\\*" in content or outcome(path) == found, "in small blocks"
            except Exception as error:
                counts["FAULTS"] += 1
                print(repr(error), content)
            counts["read" if found else "refused"] += 1
    print(dict(counts))
    return bool(counts["FAULTS"])


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
