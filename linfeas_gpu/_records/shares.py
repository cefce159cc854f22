"""A conflict in a few words: which groups of rows carry the proof."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._show.indices import family_name

_MOST_NAMED, _SLIGHT = 4, 0.1  # in a headline; and the share, beside the largest, to be named
_SEPARATOR = re.compile(r"[\W_]")


class Share(NamedTuple):
    """The part of the rows' weight that one side of one group carries."""

    name: str
    side: str
    weight: float
    rows: int
    is_group: bool  # or else a stem of row names


def shares_of(problem: Problem, system: System, y: Array) -> tuple[Share, ...]:
    """Return the shares, heaviest first: of the groups, or without any, of the names' stems."""
    operator = system.operator
    grouped = operator.team.anywhere(bool(problem.groups))
    if not (grouped or operator.team.anywhere(problem.row_names is not None)):
        return ()
    weights = system.space.to_host(y / system.rows.inverse_norms)
    sets = problem.groups if grouped else stems(problem.row_names, np.flatnonzero(weights))
    mine = {
        (name, side): (float(part.sum()), len(part))
        for name, rows in sets.items()
        for side, sign in (("lower", -1), ("upper", 1))
        if len(part := (signed := sign * weights[rows])[signed > 0])
    }
    everyone = operator.team.gathered((float(abs(weights).sum()), mine))
    total = sum(part for part, _ in everyone)
    sums = {}
    for key in {key: None for _, theirs in everyone for key in theirs}:
        sums[key] = np.sum([theirs.get(key, (0, 0)) for _, theirs in everyone], axis=0).tolist()
    found = (Share(k[0], k[1], w / total, int(rows), grouped) for k, (w, rows) in sums.items())
    return tuple(sorted(found, key=lambda share: -share.weight))


def stems(names: Sequence[str] | None, rows: Array) -> dict[str, list[int]]:
    """Group rows by what comes before an index, or else by a first word that they share."""
    if names is None:
        return {}
    cut = {i: family_name(names[i]) for i in rows.tolist()}
    words = {i: _SEPARATOR.split(stem)[0] for i, stem in cut.items() if stem == names[i]}
    uses = Counter(words.values())
    sizes = Counter(cut.values())
    sets: dict[str, list[int]] = {}
    for i, stem in cut.items():
        shared = words.get(i) and uses[words[i]] > 1
        sets.setdefault(words[i] if shared else stem if sizes[stem] > 1 else names[i], []).append(i)
    return sets


def by_name(shares: Sequence[Share]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for share in shares:
        totals[share.name] = totals.get(share.name, 0.0) + share.weight
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def label(share: Share) -> str:
    return f"{share.name} {share.side} side{'s' * (share.is_group or share.rows > 1)}"


def headline(shares: Sequence[Share]) -> str:
    """Say who is against whom, as in "target lower sides against core upper sides"."""
    named = [share for share in shares[:_MOST_NAMED] if share.weight >= _SLIGHT * shares[0].weight]
    if sum(share.weight for share in named) < 0.5:
        return ""
    lower, upper = ([label(s) for s in named if s.side == side] for side in ("lower", "upper"))
    if not (lower and upper):
        lower, upper = (lower or upper)[:1], (lower or upper)[1:]
    return f"{' and '.join(lower)} against {' and '.join(upper) or 'the rest'}"
