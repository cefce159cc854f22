"""The last touches to a repair: an equation moves as a whole, and noise leaves round numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._inputs.checks import frozen
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.shared.prepare import moved
from linfeas_gpu._records.optimum import Optimum

_DIGITS = 6  # of the move. A side that is so round, but for noise, is taken to be so.
_NOISE = 1e-9  # of the move, and never more than a thousandth of tol


def _rounded(new: Array, move: Array, tol: float) -> Array:
    unit = 10.0 ** (_DIGITS - np.ceil(np.log10(abs(move)))).clip(0, 22)
    nearest = np.round(new * unit) / unit + 0.0
    noise = np.minimum(_NOISE * abs(move), 1e-3 * tol * np.maximum(abs(new), 1))
    return np.where(abs(nearest - new) <= noise, nearest, new)


def with_exact_sides(found: Optimum) -> Optimum:
    if found.problem is None or not found.value > 0:
        return found
    problem = found.problem._copy()
    space = problem._home.space
    shifts = np.array(to_host(found.shifts), float)
    for low, high in (("lower", "upper"), ("lo", "hi")):
        old_low, old_high = to_host(found._before[low]), to_host(found._before[high])
        new_low, new_high = to_host(getattr(problem, low)), to_host(getattr(problem, high))
        if not len(places := np.flatnonzero((new_low != old_low) | (new_high != old_high))):
            continue
        falls = new_low[places] != old_low[places]
        old = np.where(falls, old_low[places], old_high[places])
        new = np.where(falls, new_low[places], new_high[places])
        # A bound must hold x exactly, so only a row's side may be rounded.
        if low == "lower":
            new = _rounded(new, new - old, found.tol)
            shifts[places] = new - old
        is_equation = old_low[places] == old_high[places]
        if low == "lo":
            new = np.where(is_equation, to_host(found.x)[places], new)
        new_low, new_high = np.array(new_low, float), np.array(new_high, float)
        new_low[places] = np.where(falls | is_equation, new, old_low[places])
        new_high[places] = np.where(~falls | is_equation, new, old_high[places])
        with space.activate():
            setattr(problem, low, frozen(moved(new_low, HOST, space)))
            setattr(problem, high, frozen(moved(new_high, HOST, space)))
    return replace(found, problem=problem, shifts=problem._home.give_back(shifts, HOST))
