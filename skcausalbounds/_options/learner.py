"""Check ``learner`` and ``cv``, and what they can be combined with."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Number
from typing import Any

from sklearn.base import clone

from .._arguments import check_number
from .._tabulation.proxy_bounds import ProxyBounds


def check_cv(cv: Any) -> Any:
    """A number of folds, a splitter, or a list of (train, test) pairs."""
    if isinstance(cv, str) or not (isinstance(cv, Number | Iterable) or hasattr(cv, "split")):
        raise ValueError(f"cv must be a number of folds or a splitter such as KFold; got {cv!r}.")
    if isinstance(cv, Number):
        check_number("cv", cv, 2, math.inf, whole=True)
        return int(cv)  # type: ignore[call-overload]
    return cv if hasattr(cv, "split") else list(cv)


def check_shape(model: str, bounds: ProxyBounds) -> None:
    """Refuse bounds whose model a learner cannot serve."""
    if model == "nondifferential" and bounds.lower.shape[-2:] != (2, 2):
        raise ValueError(
            "A learner is offered with model='nondifferential' only for a binary proxy and "
            "confounder: with more levels, learned tables seldom fit that model, whose bounds have "
            "no gradient at its edge. Use the default model."
        )


def _check_model(p: Mapping[str, Any]) -> None:
    obstacles = {
        "model='relaxed'": (
            p["model"] == "relaxed",
            "The default model is valid under the same assumptions, and tighter; use that",
        ),
        "exposure_proxy": (
            p["exposure_proxy"] is not None,
            "Learned tables seldom meet its equalities. Leave it out, or stratify",
        ),
        "proxy_affects_outcome": (
            p["proxy_affects_outcome"],
            "It ties an arm's cells together, and the scores take each alone. Stratify instead",
        ),
        "assumptions": (
            bool(p["assumptions"]),
            "They tie a table's cells together, and the scores take each alone. Stratify instead",
        ),
        "min_mass": (
            p["min_mass"] > 0,
            "The floor would have to hold at every value of the covariates. Leave it at 0",
        ),
    }
    for obstacle, (present, reason) in obstacles.items():
        if present:
            raise ValueError(f"A learner is not offered with {obstacle}. {reason}.")


def check_learner(
    p: Mapping[str, Any], covariates: tuple[Hashable, ...], bounds: ProxyBounds
) -> Any:
    """None, ``"auto"``, or a clone of the classifier."""
    learner = p["learner"]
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
    if not covariates:
        raise ValueError("A learner adjusts for covariates, and none are named. Set covariates.")
    _check_model(p)
    check_shape(p["model"], bounds)
    return learner if is_auto else clone(learner)
