"""What the held-out rows add to the learned factors: calibration, and then each site's effect."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._arrays import batches, conditional, divide
from ..._typing import Floats, Ints
from .calibration import Calibration, calibrate
from .factors import factorise, product, responses
from .sample import Sample
from .sites import Sites, by_level, prior_size

_MAX_SWEEPS, _SETTLED = 100, 1e-4
_TINY = 1e-12


@dataclass(frozen=True)
class Corrections:
    """Each factor's calibration, if any, and ``ratios`` (level, label) for each of ``sites``."""

    calibrations: list[Calibration | None]
    sites: list[Sites]
    ratios: list[list[Floats]]

    def ratios_at(self, covariates: pd.DataFrame) -> list[Floats]:
        """For each factor, what the sites of new rows multiply it by, as (row, label)."""
        codes = [each.covariate.codes(covariates[each.covariate.name]) for each in self.sites]
        ones = np.ones((len(covariates), 1))
        return [
            math.prod((ratio[at] for ratio, at in zip(own, codes, strict=True)), start=ones)
            for own in self.ratios
        ]

    def apply(self, parts: list[Floats], ratios: list[Floats]) -> list[Floats]:
        """Correct factors (row, cell, label)."""
        return [
            conditional((own.apply(part) if own else part) * ratio[:, None], "l->")
            for part, own, ratio in zip(parts, self.calibrations, ratios, strict=True)
        ]


def _rake(
    chances: Floats, seen: Floats, amount: Floats, sites: list[tuple[Ints, Floats]]
) -> Floats:
    """Iterative proportional fitting, until each level expects its own totals.

    ``sites`` has each covariate's codes, and its levels' ratios, which are multiplied in place.
    The result is their product in each row.
    """
    by_row, amount = np.ones_like(chances), amount[:, None]
    totals = [by_level(at, amount * seen, len(r)) for at, r in sites]
    for _ in range(_MAX_SWEEPS):
        change = 0.0
        for (at, ratio), wanted in zip(sites, totals, strict=True):
            expected = by_level(at, amount * conditional(chances * by_row, "l->"), len(ratio))
            step = np.where(expected > _TINY, np.maximum(divide(wanted, expected), _TINY), 1.0)
            change = max(change, np.abs(wanted - expected).sum() / amount.sum())
            ratio *= step
            by_row *= step[at]
        if change < _SETTLED:
            break
    return by_row


def _random_intercept(
    chances: Floats, seen: Floats, count: Floats, codes: Ints, n_levels: int
) -> tuple[Floats, Floats]:
    """Each level's observed over its expected totals, shrunk towards one by empirical Bayes.

    The second array has the same for each row, from the other observations at its level alone.
    """
    if np.isinf(prior := prior_size(codes, seen - chances, count)):
        return np.ones((n_levels, seen.shape[1])), np.ones_like(chances)
    borrowed = prior * np.average(chances, 0, count)
    observed, expected = (
        by_level(codes, count[:, None] * part, n_levels) + borrowed for part in (seen, chances)
    )
    own = np.minimum(count, 1.0)[:, None]
    return observed / expected, (observed[codes] - own * seen) / (expected[codes] - own * chances)


def _site_effects(
    chances: Floats, label: Ints, sample: Sample, sites: list[Sites], is_treatment: bool
) -> tuple[list[Floats], Floats]:
    """One factor's ratios for each of the sites, and their product in each row."""
    seen, count = np.eye(chances.shape[1])[label], sample.frequency * (label >= 0)
    ratios, by_row, raked = list[Floats](), np.ones_like(chances), []
    for each in sites:
        codes = each.covariate.codes(sample.covariates[each.covariate.name])
        if is_treatment and each.are_conditioned_on:
            ratios.append(np.ones((len(each.log_odds), chances.shape[1])))
            raked.append((codes, ratios[-1]))
        else:
            so_far = conditional(chances * by_row, "l->")
            ratio, own = _random_intercept(so_far, seen, count, codes, len(each.log_odds))
            ratios.append(ratio)
            by_row *= own
    if raked:
        by_row *= _rake(chances * by_row, seen, sample.amount, raked)
    return ratios, by_row


def _in_own_cell(tables: Floats, cells: list[Ints]) -> list[Floats]:
    """Each factor's chances (row, label), given the cell that the row is in."""
    runs = [
        [
            part[np.arange(len(part)), cell[rows]]
            for part, cell in zip(factorise(tables[rows]), cells, strict=True)
        ]
        for rows in batches(len(tables), tables[0].size)
    ]
    return [np.concatenate(parts) for parts in zip(*runs, strict=True)]


def correct(
    tables: Floats, sample: Sample, sites: list[Sites], may_calibrate: bool, seed: int
) -> Corrections | None:
    """Correct held-out ``tables`` in place. None if they need nothing."""
    if not (sites or may_calibrate):
        return None
    wanted = responses(sample, np.arange(len(sample)), np.random.default_rng(seed))
    held_out = _in_own_cell(tables, [response.cell for response in wanted])
    found, by_row = Corrections([], sites, []), list[Floats]()
    for chances, (cell, label), first in zip(held_out, wanted, factorise(tables[:1]), strict=True):
        kept, calibration = np.flatnonzero(label >= 0), None
        if may_calibrate:
            weight = sample.training_weight(kept)
            calibration = calibrate(chances[kept], cell[kept], label[kept], weight, first.shape[1])
        chances = calibration.apply(chances, cell) if calibration else chances
        ratios, own = _site_effects(chances, label, sample, sites, is_treatment=not by_row)
        found.calibrations.append(calibration)
        found.ratios.append(ratios)
        by_row.append(own)
    if not (sites or any(found.calibrations)):
        return None
    for rows in batches(len(tables), tables[0].size):
        tables[rows] = product(found.apply(factorise(tables[rows]), [own[rows] for own in by_row]))
    return found
