"""A file's bytes: unpacked, whatever its name says, and held to the limits on size and time."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

from xopen import xopen

BLOCK_BYTES = 2**20
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


@dataclass
class Source:
    """A file being read, with the caller's settings and the remarks made so far."""

    path: Path
    max_bytes: float
    encoding: str | None = None
    #: Told what part of the file has been read, or None amid long work. It raises to give up.
    tick: Callable[[float | None], None] = lambda done: None
    #: Whether constraints that are not linear are left out, with a note, and not refused.
    linear_part: bool = False
    notes: dict[str, None] = field(default_factory=dict)  # in order, each once
    #: Every file that the problem was read from.
    opened: list[Path] = field(default_factory=list)
    _piped: bytes | None = None

    @property
    def unpacked_path(self) -> Path:
        packed = self.path.suffix.lower() in PACKED_SUFFIXES
        return self.path.with_suffix("") if packed else self.path

    @property
    def block_size(self) -> int:
        return BLOCK_BYTES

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
        """The file has no name, so that only its content can say how it is packed."""
        self.opened.append(self.path)
        if self.path.is_file():
            self.check_size(self.path.stat().st_size, "the file holds")
            return open(os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb")
        if self._piped is None:  # A pipe can be read only once.
            with self.path.open("rb") as pipe:
                self._piped = _Limited(self, pipe, lambda: 0.0).readall()
        return io.BytesIO(self._piped)

    @contextlib.contextmanager
    def stream(self) -> Iterator[BinaryIO]:
        """Give the content from its start."""
        with self._open() as file:
            size = file.seek(0, io.SEEK_END) or 1
            file.seek(0)
            content = _Limited(
                self, xopen(file, "rb", threads=0), lambda: min(1.0, file.tell() / size)
            )
            yield io.BufferedReader(content, BLOCK_BYTES)

    def start(self) -> bytes:
        with self.stream() as stream:
            if not (first := stream.read(BLOCK_BYTES)):
                raise ValueError("the file is empty")
            return first

    def seekable(self) -> BinaryIO:
        file = self._open()
        if xopen(file, "rb", threads=0) is file:
            return file
        file.close()
        with self.stream() as stream:
            return io.BytesIO(stream.read())


class _Limited(io.RawIOBase):
    """A stream that counts its bytes against the size limit, and tells how far it has got."""

    def __init__(self, source: Source, stream: Any, done: Callable[[], float]) -> None:
        self._source = source
        self._stream = stream
        self._done = done
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._stream.readinto(memoryview(buffer)[:BLOCK_BYTES])
        except Exception as error:  # Each unpacker has kinds of its own.
            raise ValueError(f"the file is damaged or cut short: {error}") from error
        self._size += count
        self._source.check_size(self._size, "the file unpacks to")
        self._source.tick(self._done())
        return count
