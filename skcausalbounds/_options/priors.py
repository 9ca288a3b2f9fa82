"""The user's priors on a binary column's accuracy, and draws from them."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._arguments import check_number
from .._data.levels import preview
from .._typing import Floats

ACCURACIES = "sensitivity", "specificity"
# So little mass outside 0 to 1 is that of a narrow normal's tails, and would never be drawn.
_NEGLIGIBLE = 1e-9


def trapezoidal(minimum: float, lower_mode: float, upper_mode: float, maximum: float) -> Any:
    """Give the distribution that is flat between two modes, and falls to zero at its two ends.

    Parameters
    ----------
    minimum, lower_mode, upper_mode, maximum : float
        In rising order. With equal modes it is triangular.

    Returns
    -------
    frozen SciPy distribution
        For a `Prior`.

    Examples
    --------
    >>> print(f"{trapezoidal(0.6, 0.7, 0.8, 0.9).median():.2f}")
    0.75
    """
    from scipy.stats import trapezoid

    corners = [minimum, lower_mode, upper_mode, maximum]
    for corner in corners:
        check_number("Each corner of a trapezoid", corner, -1e300, 1e300)
    if corners != sorted(corners) or minimum == maximum:
        raise ValueError(
            f"A trapezoid's corners must rise from its minimum to its maximum; got {corners}. For "
            "a single value, give that number."
        )
    span = maximum - minimum
    return trapezoid((lower_mode - minimum) / span, (upper_mode - minimum) / span, minimum, span)


def quantiles(accuracy: Any, levels: Floats) -> Floats:
    """Those of a number, or of a distribution in either of SciPy's two interfaces."""
    if isinstance(accuracy, Real):
        return np.full(len(levels), float(accuracy))
    return np.asarray((getattr(accuracy, "ppf", None) or accuracy.icdf)(levels), float)


def _check_accuracy(accuracy: Any, subject: str) -> None:
    if isinstance(accuracy, Real):
        check_number(subject, accuracy, 0, 1)
        return
    try:
        median = quantiles(accuracy, np.array([0.5]))
    except (AttributeError, TypeError, ValueError):
        median = np.zeros(0)
    # SciPy's unfrozen distributions are called to freeze them.
    if median.shape != (1,) or np.isnan(median).any() or callable(accuracy):
        raise ValueError(
            f"{subject} must be a number or one frozen SciPy distribution with valid parameters, "
            f"such as scipy.stats.beta(75, 25); got {accuracy!r}."
        )


def in_words(accuracy: Any) -> str:
    """How it is drawn, to follow "was"."""
    least, most = (100 * quantiles(accuracy, np.array([0.0, 1.0]))).tolist()
    if least == most:
        return f"fixed at {least:.4g}%"
    name, numbers = (
        getattr(getattr(accuracy, "dist", None), "name", None),
        getattr(accuracy, "args", ()),
    )
    if name == "uniform":
        return f"drawn uniformly from {least:.4g}% to {most:.4g}%"
    if name == "beta" and len(numbers) == 2 and not accuracy.kwds:
        return "drawn from a beta({:g}, {:g}) distribution".format(*numbers)
    if name == "trapezoid" and len(numbers) >= 2:
        corners = (f"{least + (most - least) * share:.4g}%" for share in (0, *numbers[:2], 1))
        return f"drawn from a trapezoidal distribution ({', '.join(corners)})"
    figures = 100 * quantiles(accuracy, np.array([0.5, 0.025, 0.975]))
    return "drawn with a median of {:.1f}%, and a 95% range of {:.1f}% to {:.1f}%".format(*figures)


def _as_code(accuracy: Any) -> str:
    if isinstance(accuracy, Mapping):
        return f"{{{', '.join(f'{k!r}: {_as_code(own)}' for k, own in accuracy.items())}}}"
    if not hasattr(accuracy, "dist"):
        return repr(accuracy)
    words = [
        *(f"{own:.12g}" for own in accuracy.args),
        *(f"{k}={own:.12g}" for k, own in accuracy.kwds.items()),
    ]
    return f"scipy.stats.{accuracy.dist.name}({', '.join(words)})"


@dataclass(frozen=True, repr=False, eq=False)
class Prior:
    """What is believed of a binary column's accuracy, for `bias_analysis`.

    Parameters
    ----------
    column : str
        A proxy, the treatment or the outcome.
    sensitivity, specificity : float, frozen SciPy distribution or dict
        With ``by``, a dict of those for each of its levels. The two are drawn independently.
    by : str, default=None
        The treatment, the outcome or a covariate, by whose true level the accuracy differs.
    correlation : float, default=0.8
        That between the groups' sensitivities, and between their specificities, in a Gaussian
        copula.
    positive : level, default=None
        The level that the sensitivity is about. By default, the second row of any labelled bounds
        on the column; or else the estimator's ``event``; or else the last level in
        categorical or sorted order. A guess gives a warning.
    """

    column: Hashable
    sensitivity: Any
    specificity: Any
    _: KW_ONLY
    by: Hashable | None = None
    correlation: float = 0.8
    positive: Any = None

    __module__ = "skcausalbounds"

    def __post_init__(self) -> None:
        for name in ("column", "by", "positive"):
            if not isinstance(value := getattr(self, name), Hashable):
                raise ValueError(f"Prior's {name} must be a single name; got {value!r}.")
        keyed = [own for own in (self.sensitivity, self.specificity) if isinstance(own, Mapping)]
        if bool(keyed) != (self.by is not None) or (keyed and not keyed[0]):
            raise ValueError(
                f"In Prior({self.column!r}), by is for a sensitivity or specificity that is a dict "
                "from that column's levels to accuracies. Give both, or neither."
            )
        if keyed and set(keyed[0]) != set(keyed[-1]):
            raise ValueError(
                f"In Prior({self.column!r}), sensitivity has the groups {preview([*keyed[0]])} and "
                f"specificity has {preview([*keyed[-1]])}. Give both the same."
            )
        if self.by == self.column:
            raise ValueError(f"Prior({self.column!r}) cannot differ by its own column.")
        least = -1 / max(len(self._groups) - 1, 1)
        check_number(f"The correlation of Prior({self.column!r})", self.correlation, least, 1)
        for name, accuracy in self._parts():
            _check_accuracy(accuracy, f"The {name}")

    def __repr__(self) -> str:
        words = [repr(self.column), _as_code(self.sensitivity), _as_code(self.specificity)]
        words += [f"by={self.by!r}, correlation={self.correlation}"] * (self.by is not None)
        words += [f"positive={self.positive!r}"] * (self.positive is not None)
        return f"Prior({', '.join(words)})"

    @property
    def _groups(self) -> list[Any]:
        keyed = (own for own in (self.sensitivity, self.specificity) if isinstance(own, Mapping))
        return list(next(keyed, [None]))

    def _parts(self, label: Callable[[Any], Any] = str) -> Iterator[tuple[str, Any]]:
        """Each accuracy that is drawn, under its name."""
        for name in ACCURACIES:
            if isinstance(given := getattr(self, name), Mapping):
                for group in self._groups:
                    yield f"{name} of {label(self.column)} ({label(self.by)}={group})", given[group]
            else:
                yield f"{name} of {label(self.column)}", given

    def _outside(self) -> str | None:
        """The name of any accuracy that has mass outside 0 to 1."""
        for name, accuracy in self._parts():
            least, most = quantiles(accuracy, np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
            if least < -1e-12 or most > 1 + 1e-12:
                return name
        return None

    def _draw(self, n_draws: int, random: np.random.Generator) -> list[Floats]:
        """The sensitivity and the specificity, each as (group, draw). One group may serve all."""
        found = []
        for given in (self.sensitivity, self.specificity):
            each = [given[g] for g in self._groups] if isinstance(given, Mapping) else [given]
            normal, size = random.standard_normal((len(each), n_draws)), len(each)
            # The mean and the deviations from it are independent, so each can be rescaled.
            mean, rho = normal.mean(0), self.correlation
            shared = np.sqrt(max(1 + (size - 1) * rho, 0.0)) * mean
            levels = ndtr(shared + np.sqrt(1 - rho) * (normal - mean))
            found.append(np.clip(list(map(quantiles, each, levels)), 0.0, 1.0))
        return found
