"""What all text formats share: encodings, line ends and numbers."""

from __future__ import annotations

import codecs
import re

from linfeas_gpu.io._source import Source

UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}(?:[eEdD][+-]?[0-9]+)?|(?i:inf|infinity))")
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


def decode(content: bytes, source: Source) -> str:
    """Return the text, with every line end as a newline."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or source.encoding or _unmarked_wide(content[:400])
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"there is no encoding called {encoding!r}") from error
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the text is not valid {encoding}: {error}") from error
        # A wrong guess garbles only names, and keeps different names different.
        text = content.decode("latin-1").translate(_cp1252_over_latin1())
        source.note(
            "The text is not UTF-8, so it was read as cp1252. If names look wrong, set encoding."
        )
    if "\0" in text:
        raise ValueError("this is not a text file, nor an .npz or a MATLAB file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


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
    if not _NUMBER.fullmatch(word):
        hint = " (use a decimal point, not a comma)" if re.search(r"\d,\d", word) else ""
        raise ValueError(f"{word!r:.40} is not a number{hint}")
    value = float(word.replace("D", "e").replace("d", "e"))
    if value == 0 and re.match(r"[^eEdD]*[1-9]", word):
        raise ValueError(f"{word!r:.40} is too small for float64")
    return value
