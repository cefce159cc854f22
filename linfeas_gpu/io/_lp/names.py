"""The variables of an LP file.

The format allows so much in a name that a slip in a formula reads as a new variable, and so changes
the model without a word. Such names are refused.
"""

from __future__ import annotations

import re
import unicodedata

NAME = r"(?:[^\s\d:<>=+*^\[\],;.-]|\.(?!\d))(?:[^\s:<>=+*^\]\[-]|\[[^\s\[\]]*\])*+"
_WHOLE_NAME = re.compile(NAME)
_SIGNS = ("Pd", "Sm", "Cf", "Cc", "Ps", "Pe")  # dashes, mathematics, the invisible, brackets


_ARROWS = (
    "\u2190\u2192\u2194\u21c4\u21cc\u21d2\u27f6"  # Within a name, these mark routes and reactions.
)


class Columns(dict[str, int]):
    """Numbers the variables as they appear."""

    def __init__(self, any_name: bool) -> None:
        super().__init__()
        self._any_name = any_name
        #: Names that may be formulas. Being listed under Bounds, Generals or Binaries clears one.
        self.doubtful: set[str] = set()

    def __missing__(self, name: str) -> int:
        if not (self._any_name or (name.isascii() and name.isidentifier())):
            _check(name)
            if "/" in name or name[-1] in "²³" or (name[0], name[-1]) == ("(", ")"):
                self.doubtful.add(name)
        if name.lower() in ("inf", "infinity"):
            raise ValueError(f"{name!r} is a number, not a name")
        self[name] = len(self)
        return len(self) - 1

    def formulas(self) -> dict[str, str]:
        """Map the doubtful names that do look like formulas to what is wrong with them."""
        found = {}
        for name in self.doubtful:
            stem = re.split("[/²³]", name)[0].strip("()")
            if (
                stem in self
                or re.search(r"^[^(]*/\(?[0-9.]+\)?$|^\(.*/[0-9.]+\)$", name)
                or not stem
            ):
                what = "a division" if "/" in name else "a power" if name[-1] != ")" else "brackets"
                found[name] = (
                    f"{name!r:.40} looks like {what}, which the LP format does not have. Write a "
                    "coefficient before the variable; or if it is a name, list it under Bounds"
                )
        return found


def _check(name: str) -> None:
    for letter in name:
        if not (letter.isascii() or (letter in _ARROWS and letter not in (name[0], name[-1]))) and (
            unicodedata.category(letter) in _SIGNS or letter in "\u00b7\u2022"
        ):
            raise ValueError(
                f"{name!r:.40} holds the sign {unicodedata.name(letter, ascii(letter))}: "
                "write -, <= and >= in ASCII, and nothing between a coefficient and its variable"
            )
    if not _WHOLE_NAME.fullmatch(name) or not name.isprintable():
        raise ValueError(f"{name!r:.40} is not a name")
    if name.count("(") != name.count(")") or name.count("{") != name.count("}"):
        raise ValueError(f"{name!r:.40} has a lone bracket: multiply any brackets out")
    if name[-1] in ",;":
        raise ValueError(f"{name!r:.40} ends in {name[-1]!r}: separate items by spaces alone")
