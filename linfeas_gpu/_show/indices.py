"""Many names of one family, in a few words."""

import re
from collections.abc import Sequence

_INDEXED = re.compile(r"(.+?)[_ ]?[\[({](.*)[\])}]_?(?:#\d+)?", re.DOTALL)
_NUMBERED = re.compile(r"(.*?[^\W\d_].*?)[_ .-]*?((?:[_ .-]?\d+)+)")
_LISTED = 4
_MOST_FOLDED = 20_000


def split_name(name: str) -> tuple[str, list[str]]:
    """Return a name's family and its indices."""
    if match := _INDEXED.fullmatch(name):
        return match[1], [index.strip(" _'") for index in match[2].split(",")]
    if match := _NUMBERED.fullmatch(name):
        return match[1], re.findall(r"\d+", match[2])
    return name, []


def family_name(name: str) -> str:
    """The two usual forms are spared the regular expressions, as a model may have millions."""
    stem = name.partition("[")[0] if name.endswith("]") else name.rstrip("0123456789")
    if stem.isalpha() or (name.endswith("]") and stem[-1:].isalnum() and "(" not in stem):
        return stem
    return split_name(name)[0]


def folded(names: Sequence[str]) -> str:
    """Say which values each index takes, as in "[north, 1 to 168]"."""
    if len(names) > _MOST_FOLDED:
        return f"{names[0]} to {names[-1]}"
    parts = [split_name(name) for name in names]
    if len({(family, len(indices)) for family, indices in parts}) > 1 or not parts[0][1]:
        return ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
    axes = zip(*(indices for _, indices in parts), strict=True)
    return f"[{', '.join(_values(list(dict.fromkeys(axis))) for axis in axes)}]"


def families(names: Sequence[str]) -> str:
    """List a few names, and fold more by family, as in "on[0 to 4, 84]"."""
    if len(names) <= _LISTED:
        return ", ".join(names)
    sets: dict[str, list[str]] = {}
    for name in names:
        sets.setdefault(split_name(name)[0], []).append(name)
    parts = [each[0] if len(each) == 1 else family + folded(each) for family, each in sets.items()]
    return ", ".join(parts[: 2 * _LISTED]) + ", ..." * (len(parts) > 2 * _LISTED)


def _values(values: list[str]) -> str:
    if all(value.isdecimal() and len(value) < 19 for value in values):
        values = sorted(values, key=int)
        if len(values) > 2 and int(values[-1]) - int(values[0]) == len(values) - 1:
            return f"{values[0]} to {values[-1]}"
    if len(values) <= _LISTED:
        return " | ".join(values)
    return f"{len(values):,} from {values[0]} to {values[-1]}"
