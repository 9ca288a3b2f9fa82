"""What every way of fitting shares."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._arrays import total
from ..._bounds.problem import BoundsProblem
from ..._data.layout import CountTable, Layout
from ..._data.sampling import Sampling
from ..._exceptions import IncompatibleBoundsError
from ..._inference.compatibility.misfit import Misfit
from ..._inference.confidence.rule import IntervalRule
from ..._inference.designs.study import StudyDesign
from ..._options.options import Options
from ..._results.cautions import about_sample
from ..._results.compatibility import Compatibility, is_refuted, refusal
from ..._results.reading import about_reading
from ..._results.result import Result
from ..._typing import Floats
from .matching import contrast_for, for_table
from .memory import check_memory, for_strata

# The search's matrices grow with this product of the numbers of levels.
_MAX_PROGRAMME = 100_000


class Data(NamedTuple):
    """The arguments of ``fit``."""

    frame: Any
    y: Any = None
    sample_weight: Any = None
    groups: Any = None
    survey_strata: Any = None

    @property
    def extras(self) -> dict[str, Any]:
        """Those that are arrays or column names."""
        return {name: getattr(self, name) for name in ("sample_weight", "groups", "survey_strata")}

    def used(self, columns: list[Hashable], outcome: Hashable) -> dict[str, Hashable | None]:
        """Those that a fit reads beside the frame, each with its column's name if it has one."""

        def column(values: Any) -> Hashable | None:
            if isinstance(values, str):
                return values
            is_named = (
                isinstance(values, pd.Series)
                and isinstance(values.name, str)
                and values.name in columns
            )
            is_same = (
                is_named
                and isinstance(self.frame, pd.DataFrame)
                and values.equals(self.frame[values.name])
            )
            return values.name if is_same else None

        found = {name: column(own) for name, own in self.extras.items() if own is not None}
        return found if self.y is None or outcome in columns else {"y": None} | found


@dataclass(frozen=True)
class Study(ABC):
    """Data that were read once, and can be fitted under any bounds on the proxy."""

    table: CountTable

    @property
    @abstractmethod
    def rows(self) -> Sampling:
        """The rows behind the table."""

    @classmethod
    @abstractmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        """Do all the work that the bounds have no part in. The options must be seeded.

        With ``own_bounds``, the options' bounds are those to be fitted, and may be checked first.
        """

    @abstractmethod
    def fit(self, options: Options, ace_only: bool = False) -> Result:
        """Check the sample against the model, and bound the effects."""

    def cautions(self, options: Options) -> list[Warning]:
        """Those that no bounds have a part in."""
        options = for_table(self.table, options)
        design = StudyDesign.of(self.table, self.rows, options.model, options.prevalence)
        table = design.population_table(self.table)
        return [
            *about_reading(table, options),
            *about_sample(table, problem_for(table, options, ace_only=True)),
            *(caution for each in design.observed() for caution in each.cautions(table)),
        ]

    def at(self, horizon: float) -> Self:
        """The same censored study at an earlier horizon."""
        return replace(
            self, table=replace(self.table, layout=replace(self.table.layout, horizon=horizon))
        )

    def at_risk(self, time: float) -> Floats:
        """The observations in each arm that were followed for at least so long."""
        rows = self.rows
        counted = rows.frequency * (np.asarray(rows.time) >= time) * (rows.amount > 0)
        return total(rows.tally(counted), "szxyw->x")

    def condensed(self) -> Self:
        """The same study, as small as will do, for sending to workers."""
        return self

    @classmethod
    @abstractmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        """The ACE in other data, read as the fitted data were and projected if need be."""

    @classmethod
    @abstractmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        """The ACE's ends at each row's covariates, and any warnings."""


def as_fitted(result: Result) -> tuple[Layout, Options]:
    """How to read and fit other data with a result's own levels, contrast and knots."""
    table = result.table
    layout = replace(
        table.layout,
        proxy_levels=table.proxy_levels,
        arms=tuple(table.arms),
        fitted_outcome=table.outcome,
        classes=table.classes,
        further=[
            each._replace(levels=own.recorded, true_levels=own.true)
            for each, own in table.measurements[1:]
        ],
    )
    contrast = list(zip(table.arms, result.problem.contrast.tolist(), strict=True))
    return layout, replace(
        result.options, contrast=contrast, n_bootstrap=0, on_incompatible="project", verbose=0
    )


def rule_for(options: Options, problem: BoundsProblem) -> IntervalRule:
    """The rule for a fit's confidence limits."""
    proxies = Counter(proxy.truth for proxy in problem.model.proxies)
    return IntervalRule(options.confidence_level, options.ci_method, math.prod(proxies.values()))


def problem_for(table: CountTable, options: Options, ace_only: bool = False) -> BoundsProblem:
    """Check the contrast and the size of the problem, and say what to bound."""
    contrast = contrast_for(table, options)
    population = contrast > 0 if options.population == "treated" else np.ones(len(contrast), bool)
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
    problem = BoundsProblem(
        contrast,
        outcome.values,
        population,
        outcome.continuous,
        options.model,
        options.delta,
        options.settings,
        ace_only,
    )
    check_memory(for_strata(table, problem))
    return problem


def refuse_misfit(table: CountTable, misfit: Misfit, options: Options) -> None:
    """Raise if ``on_incompatible`` says to."""
    compatibility, policy = Compatibility(table, misfit), options.on_incompatible
    if compatibility.compatible or policy == "project":
        return
    if policy == "raise" or is_refuted(compatibility):
        raise IncompatibleBoundsError(refusal(compatibility, table, options.model.name))
