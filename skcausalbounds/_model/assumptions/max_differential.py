"""How far two cells' P(W|U) may differ."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..._arguments import check_number
from ..._arrays import conditional
from ..._typing import Floats
from ..assumption import Assumption, Restriction, Setting, Wording
from ..model import Model
from ..statement import ConstraintBlock, Constraints, Known, Names, Product, Unknown, fraction


def _within_band(s: Names, split: str, share: str) -> Constraints:
    rates = s["least_rate"].sum("w")
    return [
        s[split] >= s["least_split"],
        s[split] <= s["least_split"] + s["band"] * s[share],
        rates >= s["least_sum"],
        rates <= s["most_sum"],
    ]


@cache
def _band_statement(split: str, share: str) -> partial[Constraints]:
    return partial(_within_band, split=split, share=share)


def _between_cells(s: Names) -> Constraints:
    return [
        (s["contrast"] * s["share"]).sum("zxy").equals(s["difference"]),
        (s["contrast"] * s["least_split"]).sum("zxy").equals(s["split_difference"]),
    ]


def _contrasts(cell_mass: Floats) -> Floats:
    """Weights (d, z, x, y): each outcome level less the one before, and so for each (z, x)."""
    law = conditional(cell_mass, "zxy->zx").reshape(-1, cell_mass.shape[-1])
    groups, outcomes = (np.eye(size) for size in law.shape)
    within = np.kron(groups, np.diff(outcomes, axis=0)).reshape(-1, *law.shape)
    between = np.diff(groups, axis=0)[..., None] * law
    return np.concatenate([within, between]).reshape(-1, *cell_mass.shape)


@dataclass(frozen=True, repr=False)
class MaxDifferential(Assumption):
    """No entry of ``P(W | U)`` differs by more than an amount between two cells of a stratum.

    Parameters
    ----------
    amount : float
        From 0, the non-differential model, to 1, the differential one.
    """

    amount: float

    _most, _has_low, _needs_arm_sizes = 1.0, False, False
    _is_about_error_rates = _holds_given_arms = True

    def __post_init__(self) -> None:
        check_number("MaxDifferential's amount", self.amount, 0, 1)

    def _restriction(self, setting: Setting) -> Restriction:
        return Restriction(self, 0.0, float(self.amount))

    @classmethod
    def _simplified(cls, model: Model) -> Model:
        """Only the narrowest band matters, and one of no width is the non-differential model."""
        band = min(model.restrictions_of(cls), key=lambda each: each.high)
        others = [each for each in model.restrictions if not isinstance(each.assumption, cls)]
        name = "nondifferential" if band.high == 0 and not model.by_cell else model.name
        lower, upper = model.envelope().attainable
        binds = name != "nondifferential" and band.high < (upper - lower).max()
        return replace(model, name=name, restrictions=[*others, band] if binds else others)

    @classmethod
    def _blocks(
        cls, own: list[Restriction], cell_mass: Floats, arm_mass: Floats, model: Model
    ) -> list[ConstraintBlock]:
        """Every cell's ``P(w | u)`` lies from ``least_rate`` to that plus ``amount``."""
        amount, shape = own[0].high, (*cell_mass.shape, model.n_proxy)
        (lower, upper), cells = model.attainable, (-1, model.n_proxy, model.n_classes)
        lower, upper = lower.reshape(cells), upper.reshape(cells)
        # The band must meet every cell's bounds, and gains nothing by reaching past them all.
        centred = (lower.min(0) + upper.max(0) - amount) / 2
        low = np.maximum(lower.max(0) - amount, np.minimum(lower.min(0), centred))
        high = np.minimum(upper.min(0), np.maximum(upper.max(0) - amount, centred))
        # With two levels, one level's band is the mirror of the other's.
        sums = (1 - amount,) * 2 if model.n_proxy == 2 else (1 - model.n_proxy * amount, 1.0)
        if (low > high).any():  # no band meets them all
            sums = (1.0, 0.0)
        names, axes, sizes = ("joint", "share"), "zxywu", (*shape, model.n_classes)
        if model.proxy_affects_outcome:
            names, axes, sizes = ("flow", "arm_share"), "zxwu", (*shape[:2], *sizes[3:])
        block = ConstraintBlock(
            _band_statement(*names),
            {
                "least_rate": Unknown("wu", np.minimum(low, high), np.maximum(low, high)),
                "least_split": Unknown(axes, np.full(sizes, -1.0), fraction(axes, sizes).upper),
            },
            {
                name: Known("u", np.full(model.n_classes, value))
                for name, value in zip(
                    ("band", "least_sum", "most_sum"), (amount, *sums), strict=True
                )
            },
            (Product("least_split", "least_rate", names[1]),),
        )
        return [block]

    @classmethod
    def _tightening(cls, cell_mass: Floats, model: Model) -> list[ConstraintBlock]:
        """The band's products, restated for differences between cells.

        Moving the band moves every cell's shares alike, so the differences vary far less than the
        shares do. With two classes, the larger LPs cost more than they save.
        """
        if model.n_classes <= 2 or model.proxy_affects_outcome:
            return []
        contrasts = _contrasts(cell_mass)
        ones = np.ones((len(contrasts), model.n_proxy, model.n_classes))
        block = ConstraintBlock(
            _between_cells,
            {
                "difference": Unknown("du", -ones[:, 0], ones[:, 0]),
                "split_difference": Unknown("dwu", -ones, ones),
            },
            {"contrast": Known("dzxy", contrasts)},
            (Product("split_difference", "least_rate", "difference"),),
        )
        return [block]

    def _degrees_of_freedom(self, shape: tuple[int, ...]) -> int:
        _, n_arms, n_outcomes, n_proxy = shape
        return n_arms * n_outcomes * (n_proxy - 1)

    def _describe(self, restriction: Restriction, wording: Wording) -> str:
        return (
            f"No entry of P({wording.proxy} | {wording.confounder}) differs by more than "
            f"{restriction.high:g} between two cells{wording.in_each}."
        )
