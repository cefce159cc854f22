"""The table that ``verbose=True`` prints."""

from __future__ import annotations

from typing import TextIO

from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._show.cards import counted


class Printer:
    """Prints a heading, and then a line for each stretch. With no stream it uses `sys.stdout`."""

    def __init__(self, stream: TextIO | None = None, headed: bool = False) -> None:
        self._stream = stream
        self._headed = headed

    def begin(self, shape: tuple[int, int], entries: int | None, backend: str, ranks: int) -> None:
        stored = "matrix-free" if entries is None else f"{entries:,} entries"
        size = f"{counted(shape[0], 'row')}, {counted(shape[1], 'variable')}, {stored}"
        self._say(f"{size}, on {backend}" + f", over {ranks} MPI ranks" * (ranks > 1))

    def __call__(self, stretch: Stretch) -> None:
        name, iterations, sweeps, seconds, distance, value, bound = stretch
        if not self._headed:
            standing = f"{'violation':>10}" if value is None else f"{'value':>14} {'bound':>14}"
            self._say(f"{'stage':<21}{'iterations':>10} {'sweeps':>8} {standing} {'seconds':>8}")
            self._headed = True
        standing = f"{distance:10.2e}" if value is None else f"{value:14.7g} {bound:14.7g}"
        self._say(f"{name:<21}{iterations:>10,} {sweeps:>8,} {standing} {seconds:8.3f}")

    def _say(self, line: str) -> None:
        from tqdm import tqdm

        tqdm.write(line, self._stream)  # It keeps clear of a progress bar.
