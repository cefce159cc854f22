"""What all text formats share: encodings, line ends and numbers."""

from __future__ import annotations

import codecs
import io
import itertools
import re
from collections.abc import Iterator

from linfeas_gpu.io._source import Source

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}(?:[eEdD][+-]?[0-9]+)?|(?ai:inf|infinity))")
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


class Text:
    """A text file that can be read, more than once, without holding all of it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        start = source.start()
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self._encoding = marked or source.encoding or _unmarked_wide(start[:400])
        try:
            b" ".decode(self._encoding or "utf-8", "ignore")
        except LookupError as error:
            raise ValueError(f"there is no encoding called {self._encoding!r}") from error
        self._legacy = not self._encoding and not _is_utf8(source)
        if self._legacy:  # A wrong guess garbles only names, and keeps different names different.
            source.note(
                "The text is not UTF-8, so it was read as cp1252. "
                "If names look wrong, set encoding."
            )

    def _decoded(self) -> Iterator[str]:
        encoding = "latin-1" if self._legacy else self._encoding or "utf-8"
        try:
            for text in codecs.iterdecode(self._source.blocks(), encoding):
                if "\0" in text:
                    raise ValueError("this is not a text file, nor an .npz or a MATLAB file")
                yield text.translate(_cp1252_over_latin1()) if self._legacy else text
        except UnicodeError as error:
            raise ValueError(f"the text is not valid {encoding}: {error}") from error

    def blocks(self) -> Iterator[str]:
        """Yield whole lines, many at a time, each ending in a newline."""
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        held: list[str] = []
        for count, text in enumerate(self._decoded()):
            lines, end, rest = newlines.decode(text if count else text.lstrip("\ufeff")).rpartition(
                "\n"
            )
            if end:
                yield "".join([*held, lines, end])
                held.clear()
            held.append(rest)
        if last := ("".join(held) + newlines.decode("", final=True)).rstrip("\x1a\n"):
            yield last + "\n"

    def lines(self) -> Iterator[tuple[int, str]]:
        split = (block[:-1].split("\n") for block in self.blocks())
        return enumerate(itertools.chain.from_iterable(split), 1)


def _is_utf8(source: Source) -> bool:
    try:
        for _ in codecs.iterdecode(source.blocks(), "utf-8"):
            pass
    except UnicodeError:
        return False
    return True


def _cp1252_over_latin1() -> dict[int, str]:
    return {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 160)}


def _unmarked_wide(start: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a mark, by where mostly ASCII text has its zeros."""
    zeros = tuple(start[k::4].count(0) > len(start) / 8 for k in range(4))
    layouts: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return layouts.get(zeros)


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
