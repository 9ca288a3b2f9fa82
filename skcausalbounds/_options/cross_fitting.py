"""Check ``learner`` and ``cv``."""

import math
from collections.abc import Iterable
from numbers import Number
from typing import Any

from sklearn.base import clone

from .._arguments import check_number


def check_cv(cv: Any) -> Any:
    """A number of folds, a splitter, or a list of (train, test) pairs."""
    if isinstance(cv, str) or not (isinstance(cv, Number | Iterable) or hasattr(cv, "split")):
        raise ValueError(f"cv must be a number of folds or a splitter such as KFold; got {cv!r}.")
    if isinstance(cv, Number):
        check_number("cv", cv, 2, math.inf, whole=True)
        return int(cv)  # type: ignore[call-overload]
    return cv if hasattr(cv, "split") else list(cv)


def check_learner(learner: Any, has_inputs: bool) -> Any:
    """None, ``"auto"``, or a clone of the classifier."""
    if learner is None:
        return None
    is_auto = isinstance(learner, str) and learner == "auto"
    # A stack with the default final step has predict_proba only once it is fitted.
    gives_chances = (
        hasattr(learner, "predict_proba") or getattr(learner, "final_estimator", 0) is None
    )
    methods = gives_chances and hasattr(learner, "fit") and hasattr(learner, "get_params")
    if not is_auto and (isinstance(learner, type) or not methods):
        raise ValueError(
            "learner must be None, 'auto', or an instance of a scikit-learn classifier with "
            f"predict_proba; got {learner!r}."
        )
    if not has_inputs:
        raise ValueError("A learner adjusts for covariates, and none are named. Set covariates.")
    return learner if is_auto else clone(learner)
