"""One fit: from a count table to everything that the estimator stores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._exceptions import IncompatibleBoundsError
from .._inference.bootstrap import Draws, Replicates, replicate
from .._inference.intervals import Rule, degrees_of_freedom
from .._inference.misfit import measure_misfit
from .._result.effects import Effects, bound_effects
from .._result.question import Question
from .._tabulation.layout import CountTable
from .._tabulation.levels import find
from .._tabulation.proxy_bounds import check_rows
from .._tabulation.sampling import Sampling
from .._typing import Floats
from .compatibility import Compatibility, is_refuted, refusal
from .options import Options

# The search's matrices grow with this product of the numbers of levels.
_MAX_PROGRAMME = 100_000


@dataclass(frozen=True)
class Analysis:
    """A finished fit. It holds tables, and no rows.

    ``counts`` are the table's own, or the nearest compatible ones.
    """

    options: Options
    table: CountTable
    counts: Floats
    compatibility: Compatibility
    effects: Effects
    replicates: Replicates | None = None
    seed: int | None = None
    rule: Rule | None = None

    @property
    def question(self) -> Question:
        return self.effects.question

    @cached_property
    def confidence_intervals(self) -> Floats | None:
        """Every target's interval, of shape (target, 2), within the values that it can take."""
        if self.replicates is None or self.rule is None:
            return None
        ends = self.rule.interval(self.effects.bounds[0], self.replicates.bounds)
        limits = self.question.limits
        return np.asarray(np.clip(ends, limits[:, :1], limits[:, 1:]))

    @property
    def fell_back_on_boxes(self) -> bool:
        """The simplicial search was asked for, but the ACE's denominators have no floor."""
        trace = self.effects.ends.trace
        if self.question.settings.method != "simplicial" or trace is None:
            return False
        return bool(np.isnan(trace[trace[:, 1] == 0, -1]).any())


def _question(table: CountTable, options: Options) -> Question:
    contrast = np.zeros(len(table.arms))
    if options.contrast is None:
        contrast[[table.arm_order[-1], table.arm_order[0]]] = 1, -1
    else:
        positions = [find(level, table.arms) for level, _ in options.contrast]
        if len(set(positions)) < len(positions):
            raise ValueError(
                f"contrast names one level twice: {options['contrast']!r}. Name different levels."
            )
        contrast[np.array(positions)] = [weight for _, weight in options.contrast]
    population = (
        contrast > 0 if options["population"] == "treated" else np.ones(len(contrast), bool)
    )
    if table.layout.fitted_outcome is None and not table.counts[:, :, population].any():
        raise ValueError(
            "population='treated' means the levels that contrast weighs positively, and no row has "
            "one. Change contrast, or use population='all'."
        )
    size = table.counts[0].size * options.model.n_classes
    if size > _MAX_PROGRAMME:
        raise ValueError(
            f"The numbers of levels of the treatment, outcome, proxies and confounder multiply to "
            f"{size:,}, and the limit is {_MAX_PROGRAMME:,}. Merge some levels."
        )
    outcome = table.outcome
    return Question(
        contrast,
        outcome.values,
        population,
        outcome.continuous,
        options.model,
        options["delta"],
        options.settings,
    )


def seed_from(random_state: Any) -> int:
    """One number that reproduces the replicates."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).randint(2**31))
    return int(random_state)


def _check_resampling(table: CountTable, sampling: Sampling) -> None:
    if table.exact or table.n_observations < 2:
        raise ValueError(
            f"The count column {table.layout.count!r} sums to {table.n_observations:g}, so it "
            "holds probabilities and there is no sample to resample. Give counts, or set "
            "n_bootstrap=0."
        )
    if sampling.units.multiplicity.sum() < 2:
        raise ValueError(
            "groups has a single group, so there is nothing to resample. Give several, or none."
        )


def analyse(
    table: CountTable, sampling: Sampling, options: Options, ace_only: bool = False
) -> Analysis:
    """Check the sample against the model, bound the effects, and bootstrap them."""
    check_rows(options.bounds, table.proxy_levels, table.layout.proxy)
    question = replace(_question(table, options), ace_only=ace_only)
    if options["n_bootstrap"]:
        _check_resampling(table, sampling)
    misfit = measure_misfit(table.counts, options.model, sampling.dispersion)
    compatibility, policy = Compatibility(table, misfit), options["on_incompatible"]
    refuted = is_refuted(compatibility)
    if not compatibility.compatible and (policy == "raise" or (policy == "auto" and refuted)):
        raise IncompatibleBoundsError(refusal(compatibility, table, options.model.name))

    n_jobs, verbose = options["n_jobs"], options["verbose"]
    effects = bound_effects(misfit.fitted[None], question, True, n_jobs, verbose)
    if effects.floor_refuted[0] and table.layout.fitted_outcome is None:
        raise IncompatibleBoundsError(
            f"min_mass={options['min_mass']:g} cannot hold: within the bounds, the data leave "
            "less than that to some level of the confounder in some arm. Lower min_mass; 0 is "
            "always valid."
        )
    if not options["n_bootstrap"]:
        return Analysis(options, table, misfit.fitted, compatibility, effects)
    draws = Draws(sampling.units, seed_from(options["random_state"]))
    replicates = replicate(draws, table.counts, question, options["n_bootstrap"], n_jobs, verbose)
    cells = table.counts.sum((0, 1, 4)) * table.n_observations / table.counts.sum()
    degrees = degrees_of_freedom(
        cells[question.contrast != 0], question.scaling[2], draws.units.multiplicity.sum()
    )
    rule = Rule(
        options["confidence_level"], options["ci_method"], degrees, bool(replicates.projected.any())
    )
    return Analysis(
        options, table, misfit.fitted, compatibility, effects, replicates, draws.seed, rule
    )
