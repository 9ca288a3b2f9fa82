"""A paper's main table, and the E-value."""

import math

import numpy as np
import pandas as pd

from .._bounds.estimands import DIFFERENCE, RISK_RATIO
from .._bounds.estimands.base import Ratio
from .._bounds.standardised import ANALYSES
from .._data.labels import product_index
from .._inference.estimate import unknown
from .._options.refusals import Feature
from .._typing import Floats
from .pairs import EValue
from .result import Result

_COLUMNS = ["lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]


def of_ratio(result: Result, ratio: Ratio) -> tuple[Floats, list[Warning]]:
    """The bounds' ends, errors and limits (3, 2), and any warnings of their searches."""
    ends, cautions, _ = result.ratio(ratio)
    if result.ace_ci is None:
        return np.array([ends, unknown(), unknown()]), cautions
    limits, cautions, errors = result.ratio_ci(ratio)
    return np.array([ends, errors, limits]), cautions


def main_table(result: Result, with_ratios: bool = True) -> tuple[pd.DataFrame, list[Warning]]:
    """The frame of ``results``, and any warnings of the ratios' searches."""
    ratios, cautions = result.ratios if with_ratios else [], list[Warning]()
    own = np.array([result.ace, result.estimate.errors, result.ace_ci or unknown()])
    by_measure = [np.vstack([result.compared(), own[None]])]
    by_measure[0][0, 0] = result.comparators.loc["crude"]
    if result.ace_ci and not result.problem.scaling.span:
        by_measure[0][:, 2] = result.ace_ci
    for ratio in ratios:
        figures, said = of_ratio(result, ratio)
        by_measure.append(np.vstack([result.compared(ratio), [figures]]))
        cautions += said
    measures = [each.name for each in (DIFFERENCE, *ratios)]
    index = product_index([("analysis", [*ANALYSES, "bounds"]), ("measure", measures)])
    return pd.DataFrame(np.stack(by_measure, 1).reshape(len(index), -1), index, _COLUMNS), cautions


def _e_value(lower: float, upper: float) -> float:
    if math.isnan(lower) or math.isnan(upper):
        return math.nan
    ratio = max(lower, 1 / upper if upper else math.inf, 1.0)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_value(result: Result) -> tuple[EValue, list[Warning]]:
    """VanderWeele and Ding's (2017), and any warnings of the risk ratio's searches."""
    result.require(Feature.E_VALUE)
    (ends, _, limits), cautions = of_ratio(result, RISK_RATIO)
    return EValue(_e_value(*ends.tolist()), _e_value(*limits.tolist())), cautions
