"""A file's bytes: unpacked, whatever its name says, and held to a size limit."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

MAX_BYTES = 2**30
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
    notes: list[str] = field(default_factory=list)

    @property
    def unpacked_path(self) -> Path:
        packed = self.path.suffix.lower() in PACKED_SUFFIXES
        return self.path.with_suffix("") if packed else self.path

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def check_size(self, size: float, what: str) -> None:
        if size > self.max_bytes:
            raise ValueError(
                f"{what} more than the size limit of {int(self.max_bytes):,} bytes. "
                "If you trust the file, raise max_bytes (--max-bytes)"
            )

    def check_shape(self, p: int, n: int) -> None:
        """Even an empty matrix needs sides, bounds and row pointers."""
        self.check_size(24 * int(p) + 16 * int(n), f"a {p} x {n} problem would take")

    def content(self) -> bytes:
        with self.path.open("rb") as file:
            start = file.peek(8)
            unpack = next((u for magic, u in _UNPACKERS.items() if start.startswith(magic)), None)
            self.check_size(self.path.stat().st_size, "the file holds")
            stream, chunks, size = unpack(file) if unpack else file, [], 0
            try:
                while chunk := stream.read(2**24):
                    chunks.append(chunk)
                    size += len(chunk)
                    self.check_size(size, "the file unpacks to")
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"the file is damaged or cut short: {error}") from error
        if not size:
            raise ValueError("the file is empty")
        return b"".join(chunks)
