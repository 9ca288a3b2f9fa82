"""Fit each of several imputations in the same way and with the same seed, and pool them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any, Self, TypeVar

import numpy as np

from ..._data.frames import as_column, column_names
from ..._data.imputations import split_imputations
from ..._data.labels import proxy_axes
from ..._data.layout import CountTable, Layout
from ..._data.sampling import Sampling
from ..._exceptions import IncompatibleBoundsError
from ..._inference.pooling import PooledEstimate, Pooling
from ..._options.options import Options
from ..._parallel import run_jobs
from ..._results.imputed import ImputedResult
from ..._results.result import Result
from ..._typing import Floats, Ints
from .learned import LearnedStudy
from .strata import StratifiedStudy
from .study import Data, Study

T = TypeVar("T")


def single_study(options: Options) -> type[Study]:
    """The kind of study that one data set needs."""
    return StratifiedStudy if options.learner is None else LearnedStudy


def _split(data: Data, layout: Layout) -> dict[Any, Data]:
    named: list[Any] = [value for value in data.extras.values() if isinstance(value, str)]
    frame, rows = split_imputations(data.frame, layout, named)

    def part(argument: str, values: Any, own: Ints) -> Any:
        if values is None or isinstance(values, str):
            return values
        if isinstance(values, np.ndarray) and values.dtype.names and len(values) == len(frame):
            return values[own]
        return as_column(values, argument, len(frame)).iloc[own].reset_index(drop=True)

    further = data._asdict()
    del further["frame"]
    return {
        number: Data(
            frame.iloc[own].reset_index(drop=True),
            **{argument: part(argument, values, own) for argument, values in further.items()},
        )
        for number, own in rows.items()
    }


def _named(function: Callable[[Any], T], job: tuple[Any, Any]) -> T:
    try:
        return function(job[1])
    except ValueError as error:
        kind = IncompatibleBoundsError if isinstance(error, IncompatibleBoundsError) else ValueError
        raise kind(f"{error} (This is in imputation {job[0]!r}.)") from error


def _each(function: Callable[[Any], T], parts: dict[Any, Any], options: Options) -> dict[Any, T]:
    label = "Imputations" if options.verbose else None
    found = run_jobs(partial(_named, function), list(parts.items()), options.n_jobs, label)
    return dict(zip(parts, found, strict=True))


def _alone(options: Options) -> Options:
    """The options for one imputation, whose work is not shared out again."""
    return replace(options, layout=replace(options.layout, imputation=None), n_jobs=1, verbose=0)


def _fit(options: Options, ace_only: bool, study: Study) -> Result:
    return study.fit(options, ace_only)


def _levels(table: CountTable) -> dict[str, Any]:
    outcome = [] if table.outcome.continuous else table.outcome.levels
    subgroups = [each[:2] for each in table.subgroups]
    return {
        "treatment": table.arms,
        "outcome": outcome,
        "proxy": proxy_axes(table),
        "subgroups": subgroups,
    }


def _pool(results: list[Result], options: Options) -> Result:
    degrees = float(np.mean([each.estimate.degrees for each in results]))
    degrees = min(
        degrees, np.inf if results[0].table.exact else results[0].table.n_observations - 1
    )
    pooled = PooledEstimate(
        [each.estimate for each in results], Pooling(options.confidence_level, degrees)
    )
    found = ImputedResult.of(results, pooled, options.layout.imputation)
    return replace(
        found, options=replace(found.options, n_jobs=options.n_jobs, verbose=options.verbose)
    )


@dataclass(frozen=True)
class ImputedStudy(Study):
    """A study of each imputation, by its number. The table is the first one's."""

    studies: dict[Any, Study]

    @property
    def rows(self) -> Sampling:
        return next(iter(self.studies.values())).rows

    @classmethod
    def read(cls, options: Options, data: Data, own_bounds: bool = True) -> Self:
        read = partial(single_study(options).read, _alone(options), own_bounds=own_bounds)
        studies = _each(read, _split(data, options.layout), options)
        (first, table), *others = ((number, each.table) for number, each in studies.items())
        for number, other in others:
            for role, levels in _levels(other).items():
                if levels != _levels(table)[role]:
                    raise ValueError(
                        f"The levels of the {role} differ between imputations {first!r} and "
                        f"{number!r} of {options.layout.imputation!r}, so their results cannot be "
                        "pooled. Merge any rare level with another."
                    )
        return cls(table, studies)

    def condensed(self) -> Self:
        return replace(self, studies={n: each.condensed() for n, each in self.studies.items()})

    def at(self, horizon: float) -> Self:
        return replace(self, studies={n: each.at(horizon) for n, each in self.studies.items()})

    def at_risk(self, time: float) -> Floats:
        return np.asarray(np.mean([each.at_risk(time) for each in self.studies.values()], axis=0))

    def cautions(self, options: Options) -> list[Warning]:
        found = (c for each in self.studies.values() for c in each.cautions(_alone(options)))
        return list({str(caution): caution for caution in found}.values())

    def fit(self, options: Options, ace_only: bool = False) -> Result:
        results = _each(partial(_fit, _alone(options), ace_only), self.studies, options)
        return _pool(list(results.values()), options)

    @classmethod
    def rescore(cls, result: Result, data: Data) -> Result:
        """The other data may be stacked too, or may be complete."""
        assert isinstance(result, ImputedResult)
        layout, kind, parts = result.options.layout, single_study(result.options), [data]
        if layout.imputation in column_names(data.frame):
            parts = list(_split(data, layout).values())
        pairs = zip(result.imputations, cycle(parts))
        return _pool([kind.rescore(*pair) for pair in pairs], result.options)

    @classmethod
    def predict(cls, result: Result, frame: Any) -> tuple[Floats, list[Warning]]:
        assert isinstance(result, ImputedResult)
        found = [single_study(each.options).predict(each, frame) for each in result.imputations]
        return np.mean([ends for ends, _ in found], axis=0), max((c for _, c in found), key=len)
