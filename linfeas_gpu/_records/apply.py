"""Makes a repair's moves in the model of a modelling tool: all of them, or none.

The model is read before, in case it has changed, and again after. So a move that has more effects
than were asked for, as through a parameter that other rows share, is found out and undone.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._records.crossed import Lenient, Origin
from linfeas_gpu.io._models.common import Change, Converted, Ends, Unmovable

_ROUNDING = 1e-12


def applied(
    convert: Callable[[], Converted], origin: Origin, moves: Sequence[Any]
) -> Callable[[], None]:
    """Return the function that undoes the moves."""
    found = convert()
    A, wanted = _numbers(found)
    changes: dict[tuple[str, int], Change] = {}
    names = {}
    for move in moves:
        kind, position = key = origin(move.kind, move.position)
        side = Ends._fields.index(move.side)
        now = wanted[kind][position : position + 1]
        if not len(now) or not _alike(now[0, side], move.old, 0.0):
            raise ValueError(f"the model has changed: the {_described(move)} no longer applies")
        old = changes[key].old if key in changes else Ends(*now[0].tolist())
        now[0, slice(None) if old.lower == old.upper else side] = move.new
        changes[key] = Change(kind, position, old, Ends(*now[0].tolist()))
        names[key] = move

    def made(some: list[Change]) -> ExitStack:
        """Raise `Unmovable`, with nothing changed, unless the model then reads as it should."""
        expected = _numbers(found)[1]
        for change in some:
            expected[change.kind][change.position] = change.new
        with ExitStack() as undo:
            try:
                found.edit(some, undo)
            except (ValueError, TypeError) as error:  # The tool has refused the value.
                raise Unmovable(None) from error
            after, ends = _numbers(convert())
            size = max((abs(move.old) for move in moves if np.isfinite(move.old)), default=0.0)
            same = after.shape == A.shape and not (after != A).nnz
            if not (same and all(_alike(ends[k], expected[k], size) for k in ends)):
                raise Unmovable(None)
            return undo.pop_all()

    suspects = list(changes.values())
    try:
        return made(suspects).close if suspects else lambda: None
    except Unmovable as error:
        suspects = [error.args[0]] if error.args[0] else suspects
    while len(suspects) > 1:
        half = len(suspects) // 2
        try:
            made(suspects[:half]).close()
            suspects = suspects[half:]
        except Unmovable:
            suspects = suspects[:half]
    raise ValueError(
        f"the {_described(names[suspects[0][:2]])} cannot be made, because that side is an "
        "expression, a domain, or a parameter that is used elsewhere. Nothing has been changed"
    )


def _numbers(found: Converted) -> tuple[Any, dict[str, Array]]:
    p = Lenient(**found.model._asdict())
    return p.A, {"row": np.c_[p.lower, p.upper], "bound": np.c_[p.lo, p.hi]}


def _alike(a: Array, b: Array, size: float) -> bool:
    return bool(np.allclose(a, b, rtol=_ROUNDING, atol=_ROUNDING * size))


def _described(move: Any) -> str:
    return f"move of {move.name!r} from {move.old:.8g} to {move.new:.8g}"
