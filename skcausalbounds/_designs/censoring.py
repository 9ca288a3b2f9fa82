"""Kaplan and Meier's estimate at a horizon, within each stratum, arm and proxy level.

It is computed by Efron's redistribution: a row censored before the horizon hands its mass on to
the rows of its cell that were followed for longer. If none of those ended event-free, as happens
only where nobody reaches the horizon, the mass is *unresolved*.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import divide
from .._typing import Bools, Floats, Ints

FEW_FOLLOWED = 5


@dataclass(frozen=True)
class FollowUp:
    """Rows in slots, which run by cell and then by time, with events before censorings.

    Attributes
    ----------
    slot : int ndarray of shape (rows,)
    event : bool ndarray of shape (rows,)
        The row had the event by the horizon.
    first, last : int ndarray of shape (slot,)
        The ends of the slot's cell.
    lost : bool ndarray of shape (slot,)
        The slot's rows were censored before the horizon.
    """

    slot: Ints
    event: Bools
    first: Ints
    last: Ints
    lost: Bools

    @classmethod
    def of(cls, cell: Ints, time: Floats, ended_in_event: Bools, horizon: float) -> "FollowUp":
        event, lost = ended_in_event & (time <= horizon), ~ended_in_event & (time < horizon)
        rank = np.unique(np.where(event | lost, time, np.inf), return_inverse=True)[1]
        width = 2 * (rank.max() + 1)
        keys, slot = np.unique(cell.astype(np.int64) * width + 2 * rank + lost, return_inverse=True)
        cells = keys // width
        first, after = cells.searchsorted(cells), cells.searchsorted(cells, "right")
        return cls(slot, event, first, after - 1, keys % 2 == 1)

    def weights(self, amount: Floats) -> tuple[Floats, Bools]:
        """The factor on each row's mass at the horizon, and the rows that hold unresolved mass."""
        mass = np.bincount(self.slot, amount, len(self.lost))
        event_free = np.bincount(self.slot, amount * ~self.event, len(self.lost)) > 0
        running, n_free = mass.cumsum(), event_free.cumsum()
        hands_on = self.lost & (n_free[self.last] > n_free)
        growth = np.log1p(np.where(hands_on, divide(mass, running[self.last] - running), 0.0))
        before = growth.cumsum() - growth
        factor = np.where(hands_on, 0.0, np.exp(before - before[self.first]))
        return factor[self.slot], (self.lost & ~hands_on)[self.slot]

    def resting_on_few(self, amount: Floats, count: Floats) -> float:
        """The share of the mass that censored rows hand to a cell's last few at the horizon."""
        reaches = ~self.event & ~self.lost[self.slot] & (amount > 0)
        n_reaching = np.bincount(self.slot, count * reaches)[self.slot]
        handed = amount * (self.weights(amount)[0] - 1)
        return float(handed[reaches & (n_reaching < FEW_FOLLOWED)].sum() / amount.sum())
