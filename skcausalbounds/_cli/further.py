"""Risk curves and differences between subgroups, from flags."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from sklearn import clone

from .._arguments import check_number
from .._estimator.estimator import ProxyBoundEstimator
from .._estimator.risk_curves import risk_curves
from .._results import wording
from .files import Data

# Curves that nobody asked for by name must not cost several whole bootstraps.
_N_TIMES, _IN_THE_TAILS = 5, 10


def check_further(arguments: Namespace) -> None:
    """Refuse flags that lack their companions, before any file is read."""
    if arguments.risk_curves is not None and arguments.follow_up is None:
        raise ValueError("--risk-curves needs --follow-up and --horizon. Add them.")
    for time in arguments.risk_curves or ():
        check_number("Each time of --risk-curves", time, 0, np.inf)
    for column, *_ in arguments.subgroup_difference:
        if column not in arguments.subgroups:
            raise ValueError(f"--subgroup-difference names {column!r}. Add it to --subgroups.")


def curves_for(
    arguments: Namespace, estimator: ProxyBoundEstimator, frame: Any, extras: dict[str, Any]
) -> pd.DataFrame | None:
    """Those that were asked for. A report of censored follow-up has them in any case."""
    if arguments.follow_up is None or (arguments.risk_curves is None and not arguments.report):
        return None
    times = arguments.risk_curves or np.linspace(0, arguments.horizon, _N_TIMES + 1).tolist()
    if arguments.risk_curves is None:
        enough = round(_IN_THE_TAILS / (1 - estimator.confidence_level))
        estimator = clone(estimator).set_params(n_bootstrap=min(estimator.n_bootstrap, enough))
    return risk_curves(estimator, frame, times, **extras)


def difference_in_words(
    estimator: ProxyBoundEstimator, data: Data, column: str, *words: str
) -> str:
    """The effect at one level of a subgroup, less that at another."""
    level, reference = (data.level(column, word, "--subgroup-difference") for word in words)
    bounds, limits = estimator.subgroup_difference(column, level, reference)
    text = f"Effect at {column} = {level} less that at {reference}: {wording.interval(*bounds)}"
    return (
        text if limits is None else f"{text}, with confidence interval {wording.interval(*limits)}"
    )
