"""Which member of a conflict is the likely mistake.

A certificate with the gap D is closed by moving end i alone by ``D / weight_i``, which is the part
``D / push_i`` of its value. So the member with the largest push needs the least relative change.
A mistake is taken to be as likely in one family as in another, so a push is divided by the number
of its kind. But first comes any end that is far out among its kind, and then a budget: one row
that ties much of the model together. No row's scale matters to any of this.
"""

from __future__ import annotations

import enum
import math
from functools import cached_property

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._questions.explain.reading import row_lengths, row_norms
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.ends import Ends, outward
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.blame
_FAR_OUT_RATIO = 5  # Between neighbours in a family. Less calls more sides far out.
_FAR_OUT_SHARE = 0.25  # The most of a family that can be.
_SMALLEST_FAMILY = 5  # In a smaller one, none is.
_LEAST_PUSH = 0.1  # Beside the largest, for far-out sides to be blamed.
_BUDGET_SHARE = 0.01  # Of the variables, that a budget's row has at least.


class Tier(enum.IntEnum):
    """An end is blamed only if its conflict has none of an earlier tier."""

    DATA = 0
    CLOSED = 1  # a capacity of 0
    STRUCTURE = 2  # a balance of 0, or a variable's sign
    BINARY = 3
    HARD = 4


class Suspects:
    """`prices` has the caller's weight for each row, if there are any."""

    def __init__(self, ends: Ends, hard: Array, prices: Array | None) -> None:
        self.ends = ends
        self.prices = None if prices is None else np.r_[np.ones(ends.n), prices]
        self.tiers = _tiers(ends, hard if prices is None else hard | np.isinf(prices))
        #: For each end of the kinds looked at so far that is far out, its family's median.
        self.medians: dict[int, float] = {}
        self._surveyed: set[int] = set()

    @cached_property
    def kinds(self) -> Array:
        """Ends are of a kind if they share their family, their tier, their side and their sign."""
        values = self.ends.values
        family_and_tier = np.repeat(self.ends.families, 2) * len(Tier) + self.tiers
        return 4 * family_and_tier + 2 * (np.arange(len(values)) % 2) + (values > 0)

    @cached_property
    def norms(self) -> Array:
        of_rows = row_norms(self.ends.problem)
        return np.r_[np.ones(self.ends.n), np.where(of_rows > 0, of_rows, 1.0)]

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.kinds)

    def kin(self, ends: Array) -> Array:
        """Count the ends of each one's kind."""
        return self._sizes[self.kinds[ends]]

    @cached_property
    def _budgets(self) -> Array:
        lengths = row_lengths(self.ends.problem)
        long = max(
            _TUNED.budget_length * lengths.sum() / max(1, len(lengths)),
            _BUDGET_SHARE * self.ends.n,
        )
        return self.ends.n + np.flatnonzero(lengths > long)

    def are_budgets(self, ends: Array) -> Array:
        return np.isin(ends // 2, self._budgets)

    def of_kind(self, end: int) -> Array:
        return np.flatnonzero(self.kinds == self.kinds[end])

    def ranked(self, clash: Clash, values: Array) -> Array:
        """Return the ends that may move, likeliest first. They have been relaxed to `values`."""
        if not clash.has_proof:
            return self._ranked_without_proof(clash)
        places = np.flatnonzero(self._may_move(clash.members))
        members = clash.members[places]
        if self.prices is not None:
            price = self.prices[members // 2] / clash.weights[places]
            return members[np.lexsort((price, self.tiers[members], members < 2 * self.ends.n))]
        now = np.r_[values, clash.ends.values[len(values) :]][clash.members]
        pushes = -outward(clash.members) * clash.weights * now
        needed = max(pushes.sum(), _LEAST_PUSH * abs(pushes).max(initial=0)) / 2
        stand_out = self._stand_out(members, clash.weights[places], now[places], needed)
        # Rounding must not part equal pushes, or a row's scale would decide between them.
        odds = np.round(np.log(abs(pushes[places]) / self.kin(members) + 1e-300), 6)
        return members[
            np.lexsort((-odds, ~self.are_budgets(members), self.tiers[members], ~stand_out))
        ]

    def _may_move(self, members: Array) -> Array:
        """Lazy rows come after the problem's own."""
        is_stated = members < len(self.tiers)
        return is_stated & (self.tiers[np.where(is_stated, members, 0)] < Tier.HARD)

    def _stand_out(self, members: Array, weights: Array, values: Array, needed: float) -> Array:
        """Mark the far-out ends of each kind whose return to the median would take off so much."""
        is_far = self.are_far_out(members)
        far = members[is_far]
        medians = np.array([self.medians[end] for end in far.tolist()])
        relief = weights[is_far] * outward(far) * (medians - values[is_far])
        kinds = np.unique(self.kinds[far], return_inverse=True)[1]
        is_far[is_far] = np.bincount(kinds, relief)[kinds] >= needed
        return is_far

    def _ranked_without_proof(self, clash: Clash) -> Array:
        """Either side of any row may be at fault, and so may the bounds of its variables."""
        ends = self.ends
        rows = clash.members // 2
        columns = np.unique(clash.rows_at(rows - ends.n).indices)
        if not len(rows):
            columns = np.flatnonzero(ends.problem.integrality)
        members = (2 * np.r_[rows, columns][:, None] + [0, 1]).ravel()
        members = members[self._may_move(members)]
        keys = members < 2 * ends.n, self.tiers[members], ~self.are_far_out(members)
        return members[np.lexsort(keys)]

    def are_far_out(self, members: Array) -> Array:
        """Tell which ends lie beyond a wide gap in their kind, on its tight side."""
        data = members[self.tiers[members] == Tier.DATA]
        kinds = np.unique(self.kinds[data])
        is_large = self._sizes[kinds] >= _SMALLEST_FAMILY
        for kind in set(kinds[is_large].tolist()) - self._surveyed:
            self._surveyed.add(kind)
            self._survey(np.flatnonzero(self.kinds == kind))
        return np.isin(members, list(self.medians))

    def _survey(self, kin: Array) -> None:
        norms = self.norms[kin // 2]
        distances = self.ends.values[kin] / norms
        # A large demand is tight, and so is a small supply.
        tightness = -outward(kin) * np.sign(distances) * np.log(abs(distances))
        order = np.argsort(-tightness)
        steps = -np.diff(tightness[order[: int(_FAR_OUT_SHARE * len(kin)) + 1]])
        # Rows without names are all one family, of many scales, and gaps mean little there.
        spread = np.ptp(np.percentile(tightness, [25, 75]))
        if len(steps) and steps.max() >= max(math.log(_FAR_OUT_RATIO), spread):
            far = order[: steps.argmax() + 1]
            medians = np.median(distances) * norms[far]
            self.medians |= dict(zip(kin[far].tolist(), medians.tolist(), strict=True))

    def relaxed(self, blamed: Array, values: Array) -> Array:
        """Return the next value for each: its family's median, then 0 for a demand, then none.

        A load that was simply dropped could turn into a supply, and so hide another mistake.
        """
        now = values[blamed]
        signs = outward(blamed)
        medians = np.array([self.medians.get(end, math.nan) for end in blamed.tolist()])
        further = np.where(signs * now < 0, 0.0, signs * math.inf)
        return np.where(signs * (medians - now) > 0, medians, further)


def _tiers(ends: Ends, hard: Array) -> Array:
    problem = ends.problem
    pairs = ends.values.reshape(-1, 2)
    tiers = np.where(pairs != 0, Tier.DATA, Tier.CLOSED)
    of_bounds = tiers[: ends.n]
    of_rows = tiers[ends.n :]
    lo, hi = pairs[: ends.n].T
    of_bounds[(lo == 0) & (hi > 0), 0] = Tier.STRUCTURE
    of_bounds[problem.integrality & (lo >= 0) & (hi <= 1)] = Tier.BINARY
    of_rows[~pairs[ends.n :].any(axis=1)] = Tier.STRUCTURE
    of_rows[hard] = Tier.HARD
    of_rows[list(problem._definitions)] = Tier.HARD
    return np.where(np.isinf(pairs), Tier.HARD, tiers).ravel()
