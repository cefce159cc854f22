"""Many projections by Mehrotra's method, on dense batched solves. No step looks at one case.

This is a second copy of `newton.mehrotra`, kept because it is measurably faster: a small projection
takes 0.03 ms here and 9 ms there, where the time goes on calls.
"""

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System

_MOST_NEWTON_STEPS = 40  # Cases that need more go to the single question.
_GIVE = 1e-11  # of an end, for each unit of its dual. It keeps an equation's matrix regular.
_STIFFNESS = 1e7


def nearest_points(
    system: System, M: Array, ends: list[Array], points: Array
) -> tuple[Array, Array]:
    """Project onto ``low <= M x <= high``. Each case is moved to the origin, and scaled to 1."""
    xp = system.xp
    space = system.space
    m, n = M.shape
    values = points @ M.T
    identity = space.identity(n)
    limit = xp.concat([values - ends[0], ends[1] - values], axis=1)
    present = xp.astype(xp.isfinite(limit), xp.float64)
    scale = xp.max(space.positive_part(-limit), axis=1, keepdims=True)
    unit = xp.where(scale > 0, scale, 1.0)
    limit = xp.where(present > 0, xp.minimum(limit / unit, space.zero + 1e8), 1.0)

    def total(v: Array) -> Array:
        return xp.sum(v, axis=1, keepdims=True)

    def image(x: Array) -> Array:
        return present * xp.concat([-(values := x @ M.T), values], axis=1)

    def force(z: Array) -> Array:
        return (z[:, m:] - z[:, :m]) @ M

    def matrix(weights: Array) -> Array:
        return identity + xp.matmul(M.T * (weights[:, :m] + weights[:, m:])[:, None, :], M)

    def solved(H: Array, right: Array) -> Array:
        return xp.linalg.solve(H, right[:, :, None])[:, :, 0]

    x = 0 * points
    s = space.positive_part(limit) + 1
    pairs = total(present) + 1e-300
    z = present / s
    for _ in range(_MOST_NEWTON_STEPS):
        mu = total(s * z) / pairs
        off = present * (image(x) + s - limit)
        gradient = x + force(z)
        going = (mu + total(off * off) > 1e-13) & (total(z) < 1e10) & (scale > 0)
        if not system.operator.team.read(space.count(going))[0]:
            break
        stiff = z / (s + _GIVE * z)
        aim = 0 * z
        H = matrix(stiff)
        for corrector in (False, True):
            drift = space.ratio(aim, z) - s
            dx = solved(H, -gradient - force(stiff * (off + drift)))
            dz = stiff * (image(dx) + off + drift)
            ds = present * (drift - space.ratio(s, z) * dz)
            worst = xp.max(xp.maximum(-ds / s, space.ratio(-dz, z)), axis=1, keepdims=True)
            step = 1 / xp.maximum(worst / 0.995, space.zero + 1)
            if not corrector:
                left = space.ratio(total((s + step * ds) * (z + step * dz)) / pairs, mu)
                aim = mu * xp.maximum(left, space.zero + 0.02) ** 3 - step * ds * dz
        going = going & xp.isfinite(total(dz) + total(dx))
        x, s, z = (xp.where(going, v + step * d, v) for v, d in ((x, dx), (s, ds), (z, dz)))
    # The ends that are pressed are now met exactly, by the method of multipliers.
    active = xp.astype((z > s) & (scale > 0), xp.float64)
    H = matrix(_STIFFNESS * active)
    z = z * active
    for _ in range(3):
        z = z + _STIFFNESS * active * (image(x) - limit)
        dx = solved(H, -x - force(z))
        x = x + dx
        z = z + _STIFFNESS * active * image(dx)
    return points + scale * x, scale * (z[:, m:] - z[:, :m])
