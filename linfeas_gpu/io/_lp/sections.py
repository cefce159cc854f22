"""Cuts an LP file into stretches of whole statements, each within one section.

A section's keyword may also be a variable's name. Layout tells them apart, or the file is refused.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from linfeas_gpu.io._text import LineError, Text

_KEYWORDS = r"""(?P<indent>[^\S\n]*+)(?=[a-z])(?:
      (?P<objective>(?:min|max)(?:imi[sz]e|imum)?)
    | (?P<rows>subject[ \t]+to|such[ \t]+that|s\.t\.|st\.?|lazy[ \t]+constraints)
    | (?P<cuts>user[ \t]+cuts)
    | (?P<bounds>bounds?)
    | (?P<unsupported>semi(?:s|-continuous)?)
    | (?P<nonlinear>sos|general[ \t]+constraints|pwlobj)
    | (?P<general>gen(?:erals?)?|integers?)
    | (?P<binary>bin(?:ary|aries)?)
    | (?P<end>end)
    )(?:[^\S\n]*+:?[^\S\n]*+$|[^\S\n]++(?![:<>=]|free\b))"""
_FLAGS = re.IGNORECASE | re.VERBOSE | re.MULTILINE
HEADING = re.compile(_KEYWORDS, _FLAGS)
_NEXT_HEADING = re.compile(rf"\n{_KEYWORDS}", _FLAGS)
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*\\\*(?:(?!\n[ \t]*\\\*).)*?\*\\")
_LINE_COMMENT = re.compile(r"\\.*")
# A relation, a number and the end of a line; but not the `2 <=` that opens a two-sided row.
_ROW_END = re.compile(r"[<>=]\s*+[-+]?\s*+(?:[\d.][\d.eE+-]*+|(?i:inf(?:inity)?))[^\S\n]*+\n")
_OPENING = re.compile(r"(?:^|[:\n])[\s+-]*+[\d.][\d.eE+-]*+\Z")
_ENDED = re.compile(r"(?i)(?:[<>=]\s*+[-+]?[\w.+-]++|free)\s*+\Z")
_LISTS = ("general", "binary")


class Stretch(NamedTuple):
    section: str
    text: str
    line: int


def _without_comments(text: Text) -> Iterator[str]:
    held = ""
    for block in text.blocks():
        if "\\" in block or held:
            if not held and block.rfind("\\*") > block.rfind("*\\"):
                held = block  # The comment may end in the next block.
                continue
            block = _stripped(held + block)
            held = ""
        yield block
    yield _stripped(held)


def _stripped(block: str) -> str:
    if "*\\" in block:
        block = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), block)
    return _LINE_COMMENT.sub("", block)


def _whole_rows(held: str) -> int:
    at = len(held)
    while (at := max(held.rfind("=", 0, at), held.rfind("<", 0, at), held.rfind(">", 0, at))) >= 0:
        if end := _ROW_END.match(held, at):
            before = held[max(0, at - 200) : at].rstrip("<>= \t\n")
            if not _OPENING.search(before):
                return end.end()
    return 0


def pieces(stretch: Stretch, size: int) -> Iterator[Stretch]:
    """Cut a stretch of rows into stretches of about this size."""
    section, text, line = stretch
    start = 0
    stop = size
    while start < len(text):
        if count := len(text) - start if stop >= len(text) else _whole_rows(text[start:stop]):
            yield Stretch(section, piece := text[start : start + count], line)
            start = start + count
            line = line + piece.count("\n")
        stop += size if count else stop - start


class Sections:
    """`variables` holds the names in the stretches that have been taken so far."""

    def __init__(self, variables: Container[str]) -> None:
        self._variables = variables
        self._section = ""
        self._indent = 0
        self._held = ""
        self._line = 1
        self.maximises = False

    def stretches(self, text: Text) -> Iterator[Stretch]:
        seen = set()
        for block in _without_comments(text):
            block = "\n" + block
            done = 1
            for match in _NEXT_HEADING.finditer(block):
                self._held += block[done : match.start() + 1]
                done = match.start() + 1
                yield from self._release(self._whole())
                rest = block[match.end() : block.index("\n", match.end())].strip()
                if self._is_heading(match, rest):
                    yield from self._release(len(self._held))
                    self._section = str(match.lastgroup)
                    self._indent = len(match["indent"])
                    seen.add(self._section)
                    self.maximises |= (match["objective"] or "").lower().startswith("max")
                    done = match.end()
            self._held += block[done:]
            yield from self._release(self._whole())
        yield from self._release(len(self._held))
        if "end" not in seen:
            raise LineError(self._line - 1, "the file ends without End: is it cut short?")
        if "rows" not in seen:
            raise LineError(self._line - 1, "the file has no Subject To section")

    def _whole(self) -> int:
        """Return how much of the held text is surely whole statements."""
        held = self._held
        if self._section == "objective":
            return 0
        if self._section in (*_LISTS, "", "end", "unsupported", "nonlinear"):
            return len(held)
        if self._section == "bounds":
            last = held.rstrip()
            cut = last.rfind("\n") + 1
            ended = (
                cut
                and _ENDED.search(last, max(0, cut - 200), cut)
                and last[cut:].lstrip()[0] not in "<>=f"
            )
            return cut if ended else 0
        return _whole_rows(held)

    def _release(self, count: int) -> Iterator[Stretch]:
        text = self._held[:count]
        self._held = self._held[count:]
        line = self._line
        self._line = self._line + text.count("\n")
        if text.strip():
            yield Stretch(self._section, text, line)

    def _is_heading(self, match: re.Match[str], rest: str) -> bool:
        kind = str(match.lastgroup)
        section = self._section
        word = match[kind]
        deeper = len(match["indent"]) > self._indent
        if not section or not word.replace(".", "").isalpha():
            return True
        if self._held.rstrip().endswith(("+", "-")):
            return False
        if rest and (match["indent"] or (rest[0] in "+-" and section != "objective")):
            return False
        if section in _LISTS:
            known = word in self._variables or self._mentions(word)
            if known and deeper:
                return False
            if (known and kind != "end") or (deeper and word.lower() in ("bin", "gen")):
                line = self._line + self._held.count("\n")
                raise LineError(
                    line,
                    f"{word!r} could be a variable or a section: "
                    "rename the variable, or indent variables and not sections",
                )
            return True
        if section == "rows" and self._held.strip():  # A row is under way.
            return not (deeper or word in self._variables or rest)
        return not (deeper and (word in self._variables or self._mentions(word)))

    def _mentions(self, word: str) -> bool:
        return word in self._held.split()
