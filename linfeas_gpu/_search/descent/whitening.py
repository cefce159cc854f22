"""A preconditioner for tall systems with correlated columns, from a sample of the rows."""

from __future__ import annotations

from linfeas_gpu._device.services.factorisation import LARGEST_ORDER, inverse_of
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.compact_form import Preconditioner

_WHITENING_ROWS = 10  # Sampled for each variable: a better metric, at a dearer Gram matrix.
_SHIFT = 1e-8


def whitening(system: System) -> Preconditioner | None:
    """Return the inverse of the sample's ``A^T M A``, once the run has cost as much as it does.

    Bounds rule it out: projecting on them is only a descent in a diagonal metric.
    """
    operator = system.operator
    xp = system.xp
    p = operator.total_rows
    n = operator.shape[1]
    cost = operator.team.rates.price(flops=(_WHITENING_ROWS + 1) * n**3)
    if system.bounded or p < 3 * n or n > LARGEST_ORDER or operator.entries < 3 * n * n:
        return None
    if cost > system.tally.work + system.sweep_cost:
        return None
    gram = operator.gram(system.rows.inverse_norms, max(1, p // (_WHITENING_ROWS * n)))
    if gram is None:
        return None
    system.tally.work += cost
    # A column that the sample missed gets the typical weight.
    diagonal = xp.linalg.diagonal(gram)
    gram = gram + system.space.identity(n) * xp.where(diagonal > 0, 0.0, xp.mean(diagonal))
    try:
        solve = inverse_of(operator, gram, _SHIFT)
    except ArithmeticError:
        return None
    if system.space.read_interval == 1:
        return solve
    inverse = solve(system.space.identity(n))  # On a device, one product beats two solves.
    return lambda v: inverse @ v
