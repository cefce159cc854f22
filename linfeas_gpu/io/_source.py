"""A file's bytes: unpacked, whatever its name says, and held to the limits on size and time."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

MAX_BYTES = 2**30
BLOCK_BYTES = 2**20
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


@dataclass
class Source:
    """A file being read, with the caller's settings and the remarks made so far."""

    path: Path
    max_bytes: float
    encoding: str | None = None
    #: Told what part of the file has been read, between blocks. It raises to give up.
    tick: Callable[[float], None] = lambda done: None
    notes: dict[str, None] = field(default_factory=dict)  # in order, each once
    #: Every file that the problem was read from.
    opened: list[Path] = field(default_factory=list)
    _piped: bytes | None = None

    @property
    def unpacked_path(self) -> Path:
        packed = self.path.suffix.lower() in PACKED_SUFFIXES
        return self.path.with_suffix("") if packed else self.path

    def note(self, text: str) -> None:
        self.notes[text] = None

    def check_size(self, size: float, what: str) -> None:
        if size > self.max_bytes:
            raise ValueError(
                f"{what} more than the size limit of {int(self.max_bytes):,} bytes. "
                "If you trust the file, raise max_bytes (--max-bytes)"
            )

    def check_shape(self, p: int, n: int) -> None:
        """Even an empty matrix needs sides, bounds and row pointers."""
        self.check_size(24 * int(p) + 16 * int(n), f"a {p} x {n} problem would take")

    def beside(self, path: Path) -> Source:
        """Return another file of the same problem."""
        return replace(self, path=path, _piped=None)

    def _open(self) -> BinaryIO:
        self.opened.append(self.path)
        if self.path.is_file():
            self.check_size(self.path.stat().st_size, "the file holds")
            return self.path.open("rb")
        if self._piped is None:  # A pipe can be read only once.
            with self.path.open("rb") as pipe:
                self._piped = b"".join(self._chunks(pipe, lambda: 0.0))
        return io.BytesIO(self._piped)

    def _chunks(self, stream: Any, done: Callable[[], float]) -> Iterator[bytes]:
        size = 0
        while True:
            try:
                chunk = stream.read(BLOCK_BYTES)
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"the file is damaged or cut short: {error}") from error
            if not chunk:
                return
            size += len(chunk)
            self.check_size(size, "the file unpacks to")
            yield chunk
            self.tick(done())

    def blocks(self) -> Iterator[bytes]:
        """Yield the content from its start, a block at a time."""
        with self._open() as file:
            size = file.seek(0, io.SEEK_END)
            unpack = _unpacker(file)
            yield from self._chunks(unpack(file) if unpack else file, lambda: file.tell() / size)

    def start(self) -> bytes:
        first = next(self.blocks(), b"")
        if not first:
            raise ValueError("the file is empty")
        return first

    def seekable(self) -> BinaryIO:
        file = self._open()
        if _unpacker(file) is None:
            return file
        file.close()
        return io.BytesIO(b"".join(self.blocks()))


def _unpacker(file: BinaryIO) -> Callable[..., Any] | None:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    return next((u for magic, u in _UNPACKERS.items() if start.startswith(magic)), None)
