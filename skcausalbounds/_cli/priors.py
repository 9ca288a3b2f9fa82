"""A probabilistic bias analysis, from flags."""

from argparse import Namespace
from typing import Any

from .._arguments import check_number
from .._estimator.bias.analysis import bias_analysis, with_priors
from .._estimator.estimator import ProxyBoundEstimator
from .._options.parameters import MAX_REPLICATES
from .._options.priors import ACCURACIES, Prior, trapezoidal
from .._results.bias import BiasAnalysis
from .files import Data
from .measurements import settings

_KEYS = (*ACCURACIES, "by", "level", "correlation", "positive")
_FORMS = "a number, uniform:LO:HI, beta:A:B, triangular:LO:MODE:HI or trapezoidal:LO:MODE:MODE:HI"


def _accuracy(text: str, flag: str) -> Any:
    from scipy import stats

    forms: dict[str, Any] = {
        "": lambda value: value,
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "beta": lambda a, b: stats.beta(a, b),
        "triangular": lambda low, mode, high: trapezoidal(low, mode, mode, high),
        "trapezoidal": trapezoidal,
    }
    name, *words = text.split(":") if text[0].isalpha() else ["", *text.split(":")]
    try:
        return forms[name or "uniform" * (len(words) == 2)](*map(float, words))
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{flag} takes {_FORMS}, with those in rising order; got {text!r}."
        ) from None


def _prior(column: str, flags: list[dict[str, str]], data: Data | None) -> Prior:
    """From a column's flags, of which there is one for each group."""
    flag, shared = f"--prior {column}", dict[str, str]()
    for own in flags:
        if not all(name in own for name in ACCURACIES):
            raise ValueError(f"{flag} needs sensitivity= and specificity=. Give both.")
        for key in {"by", "correlation", "positive"} & set(own):
            if shared.setdefault(key, own[key]) != own[key]:
                raise ValueError(f"{flag} has two values for {key}=. Give it one.")
    by, words = shared.get("by"), [own.get("level") for own in flags]
    if any((word is None) != (by is None) for word in words) or len(set(words)) < len(words):
        raise ValueError(
            f"{flag} must be given once, or with by=COLUMN once for each level=LEVEL of that "
            "column."
        )

    def level(name: str | None, word: str | None) -> Any:
        return (
            word if data is None or name is None or word is None else data.level(name, word, flag)
        )

    accuracies: list[Any] = [
        {level(by, own.get("level")): _accuracy(own[name], flag) for own in flags}
        for name in ACCURACIES
    ]
    try:
        more = {"correlation": float(shared["correlation"])} if "correlation" in shared else {}
    except ValueError:
        raise ValueError(f"{flag} needs a number in correlation=.") from None
    sensitivity, specificity = (own if by else own[None] for own in accuracies)
    return Prior(
        column,
        sensitivity,
        specificity,
        by=by,
        positive=level(column, shared.get("positive")),
        **more,
    )


def priors_from(arguments: Namespace, data: Data | None = None) -> list[Prior]:
    """Those that the flags state. Until the ``data`` are read, their levels are words."""
    by_column: dict[str, list[dict[str, str]]] = {}
    for column, *words in arguments.prior:
        by_column.setdefault(column, []).append(settings(f"--prior {column}", words, _KEYS))
    return [_prior(column, flags, data) for column, flags in by_column.items()]


def check_priors(arguments: Namespace, estimator: ProxyBoundEstimator) -> None:
    """Refuse flags that do not make an analysis, before any file is read."""
    if arguments.prior:
        with_priors(estimator, priors_from(arguments))
    if arguments.n_draws is not None:
        check_number("--n-draws", arguments.n_draws, 2, MAX_REPLICATES, whole=True)
        if not arguments.prior:
            raise ValueError("--n-draws has no effect without --prior. Add one.")


def bias_analysis_for(
    arguments: Namespace,
    estimator: ProxyBoundEstimator,
    data: Data,
    frame: Any,
    extras: dict[str, Any],
) -> BiasAnalysis | None:
    """The one that was asked for, if any."""
    if not arguments.prior:
        return None
    more = {} if arguments.n_draws is None else {"n_draws": arguments.n_draws}
    return bias_analysis(estimator, frame, priors_from(arguments, data), **more, **extras)
