"""What all text formats share: encodings, line ends and numbers."""

from __future__ import annotations

import io
import itertools
import json
import re
from collections.abc import Iterator

from linfeas_gpu.io._source import Source

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}(?:[eEdD][+-]?[0-9]+)?|(?ai:inf|infinity))")
_NOT_UTF8 = "The text is not UTF-8, so it was read as cp1252. If names look wrong, set encoding."
_STRAY = re.compile("[\udc80-\udcff]+")  # bytes that are no part of UTF-8


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


class Text:
    """A text file that can be read, more than once, without holding all of it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._encoding = source.encoding or json.detect_encoding(source.start())
        try:
            io.TextIOWrapper(io.BytesIO(), self._encoding)
        except LookupError as error:
            raise ValueError(f"there is no encoding called {self._encoding!r}") from error

    def blocks(self) -> Iterator[str]:
        """Yield whole lines, many at a time, each ending in a newline."""
        source = self._source
        errors = "strict" if source.encoding else "surrogateescape"
        with source.stream() as stream:
            file = io.TextIOWrapper(stream, self._encoding, errors)
            try:
                while text := file.read(source.block_size) + file.readline():
                    if "\0" in text:
                        raise ValueError("this is not a text file, nor an .npz or a MATLAB file")
                    if not text.isascii():
                        text = _STRAY.sub(self._as_cp1252, text.lstrip("\ufeff"))
                    yield text.rstrip("\x1a").removesuffix("\n") + "\n"
            except UnicodeError as error:
                raise ValueError(f"the text is not valid {self._encoding}: {error}") from error

    def _as_cp1252(self, stray: re.Match[str]) -> str:
        """A wrong guess garbles only names, and keeps different names different."""
        self._source.note(_NOT_UTF8)
        return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")

    def lines(self) -> Iterator[tuple[int, str]]:
        split = (block[:-1].split("\n") for block in self.blocks())
        return enumerate(itertools.chain.from_iterable(split), 1)


def number(word: str) -> float:
    """Read a number as C or Fortran writes it. Anything else is refused, not read in part."""
    try:
        value = float(word)  # which also takes NaN, underscores and other scripts' digits
        if value and value - value == 0 and word.isascii() and "_" not in word:
            return value
    except ValueError:
        pass
    if not _NUMBER.fullmatch(word):
        hint = " (use a decimal point, not a comma)" if re.search(r"\d,\d", word) else ""
        raise ValueError(f"{word!r:.40} is not a number{hint}")
    value = float(word.replace("D", "e").replace("d", "e"))
    if value == 0 and re.match(r"[-+0.]*[1-9]", word):
        raise ValueError(f"{word!r:.40} is too small for float64")
    return value
