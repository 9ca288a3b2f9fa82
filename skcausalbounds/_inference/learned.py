"""The estimate from cross-fitted tables: the mean of each row's bounds, debiased in one step."""

from dataclasses import dataclass

from .._bounds.question import Question
from .._learning.crossfit import TableModel
from .._learning.diagnostics import Diagnostics
from .._tangents.optima import Effort
from .._typing import Floats
from .estimate import Comparison, Estimate, Ratio


@dataclass(frozen=True)
class Learned(Estimate):
    """Finished figures, since the rows behind them are not kept.

    Attributes
    ----------
    estimated, confidence : ndarray of shape (target, 2)
    degrees : float
        The fewest degrees of freedom behind the ACE's interval.
    moved : float
        The share of rows whose table lay outside the model.
    adjusted, ratio_ends, ratio_confidence, odds_ends, odds_confidence : ndarray, or None
        The proxy-adjusted ACE and the two ratios, where they were asked for and exist.
    """

    asked: Question
    estimated: Floats
    confidence: Floats
    degrees: float
    effort: Effort
    moved: float
    model: TableModel
    diagnostics: Diagnostics
    adjusted: Floats | None = None
    ratio_ends: Floats | None = None
    ratio_confidence: Floats | None = None
    odds_ends: Floats | None = None
    odds_confidence: Floats | None = None

    @property
    def question(self) -> Question:
        return self.asked

    @property
    def ends(self) -> Floats:
        return self.estimated

    @property
    def intervals(self) -> Floats:
        return self.confidence

    @property
    def gap(self) -> float:
        return self.effort.gap

    @property
    def n_iter(self) -> int:
        return self.effort.n_iter

    def proxy_adjusted(self) -> Floats:
        assert self.adjusted is not None
        return self.adjusted

    def ratio(self, comparison: Comparison) -> Ratio:
        ends = self.odds_ends if comparison.odds else self.ratio_ends
        assert ends is not None
        return Ratio(ends)

    def ratio_interval(
        self, comparison: Comparison, ends: Floats, n_jobs: int | None, verbose: int
    ) -> Ratio:
        interval = self.odds_confidence if comparison.odds else self.ratio_confidence
        assert interval is not None
        return Ratio(interval)
