"""Projected L-BFGS on many cases' proximity functions. A step reads A twice for all of them.

This is a second copy of `descent.lbfgs`, kept because it is measurably faster for many cases: one
product of matrices sweeps them all, and no step length is read from the device. docs/speed.md has
the figures.
"""

from collections.abc import Callable, Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._search.batched.cases import Cases, dots

#: From the places, misses and squared gradients of the cases that are left: which are finished.
Finished = Callable[[Array, Array, Array], Array]
_PAIRS = 4  # Of L-BFGS. More saves sweeps, and shrinks a chunk.
_WINDOW = 40  # Steps in which a case's f must fall to the next part of itself.
_STUCK_CONTRACTION = 0.7  # Lower hands a case to the single question sooner.


def descended(cases: Cases, x: Array, masses: Array, finished: Finished, fits: bool) -> Array:
    xp = cases.system.xp
    places, points = zip(*_descents(cases, x, masses, finished, fits), strict=True)
    return xp.take(xp.concat(points), xp.argsort(xp.concat(places)), axis=0)


def _descents(
    cases: Cases, x: Array, masses: Array, finished: Finished, fits: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield the places and the points of cases as they finish or stall, and drop out.

    The progress of `fits`, whose f does not go to zero, is judged by their gradients.
    """
    system = cases.system
    A = system.operator
    space = system.space
    xp = system.xp

    def boxed(x: Array) -> Array:
        return space.clip(x, system.lo, system.hi) if system.bounded else x

    def swept(x: Array) -> tuple[Array, Array, Array, Array]:
        activity = A.matvec_each(x)
        missed = activity - space.clip(activity, cases.lower, cases.upper)
        g = A.rmatvec_each(weighted := masses * missed)
        free = ((x > system.lo) | (g < 0)) & ((x < system.hi) | (g > 0)) if system.bounded else None
        return (
            missed,
            dots(system, weighted, missed) / 2,
            g if free is None else g * xp.astype(free, xp.float64),
            g,
        )

    places = space.arange(x.shape[0])
    x = boxed(x)
    missed, f, g, _ = swept(x)
    steep = dots(system, g, g)
    pairs = list[list[Array]]()
    gamma = space.ratio(2 * f, steep)
    t = xp.ones_like(f)
    earlier = steep if fits else f
    for count in range(1, 10**9):
        done = finished(places, missed, steep) | ~(steep > 0) | (t < 1e-9)
        progress = steep if fits else f
        if count % _WINDOW == 0:
            done = done | ~(progress < _STUCK_CONTRACTION * earlier)
            earlier = progress
        if A.team.read(space.count(done))[0]:
            gone = space.flatnonzero(done)
            kept = space.flatnonzero(~done)
            yield xp.take(places, gone), xp.take(x, gone, axis=0)
            if not kept.shape[0]:
                return
            state = places, x, f, g, gamma, t, earlier, missed, steep
            places, x, f, g, gamma, t, earlier, missed, steep = (
                xp.take(v, kept, axis=0) for v in state
            )
            cases = cases.taken(kept)
            pairs = [[xp.take(v, kept, axis=0) for v in pair] for pair in pairs]
        d = g
        alphas = []
        for s, y, rho in reversed(pairs):
            alphas.append(alpha := rho * dots(system, s, d))
            d = d - alpha[:, None] * y
        d = gamma[:, None] * d
        for (s, y, rho), alpha in zip(pairs, reversed(alphas), strict=True):
            d += (alpha - rho * dots(system, y, d))[:, None] * s
        if system.bounded:
            d = xp.where(g == 0, 0.0, d)
        trial = boxed(x - t[:, None] * d)
        new_missed, new_f, new_g, whole = swept(trial)
        s = trial - x
        slope = dots(system, g, s)
        y = new_g - g
        # Where the change in f drowns in its rounding, the slopes still tell.
        change = xp.where(
            abs(new_f - f) > 1e-12 * f, new_f - f, (slope + dots(system, whole, s)) / 2
        )
        good = (slope < 0) & (change <= 1e-4 * slope)
        sy = dots(system, s, y)
        curved = good & (sy > -1e-8 * slope)
        gamma = xp.where(curved, space.ratio(sy, dots(system, y, y)), gamma)
        pairs = [*pairs[1 - _PAIRS :], [s, y, xp.where(curved, 1 / sy, 0.0)]]
        t = xp.where(good, 1.0, t / 4)
        f = xp.where(good, new_f, f)
        if A.team.read(space.count(~good))[0]:
            trial, new_g, new_missed = (
                xp.where(good[:, None], *v) for v in ((trial, x), (new_g, g), (new_missed, missed))
            )
        x = trial
        g = new_g
        missed = new_missed
        steep = dots(system, g, g)
