"""What a fit says of its adjustment: how it read the covariates, and what its checks found."""

from collections.abc import Hashable, Iterator

import pandas as pd

from .._data.layout import CountTable
from .._data.levels import preview
from .._exceptions import ReliabilityWarning
from .._inference.diagnostics.balance import Balance
from .._inference.diagnostics.held_out import Diagnostics
from .._inference.diagnostics.remaining_bias import RemainingBias
from .._inference.nuisance.classifiers import ClassifierLearner
from .._inference.nuisance.crossfit import NuisanceModels

_MOST_NAMED = 4


def readings(table: CountTable, model: NuisanceModels | None) -> dict[Hashable, str]:
    """How each covariate was read, in words."""
    if model is None:
        columns = zip(table.layout.covariates, zip(*table.strata, strict=True), strict=True)
        levels = {name: list(dict.fromkeys(column)) for name, column in columns}
        return {
            name: f"strata of {len(own):,} level(s), {preview(own, 5)}"
            for name, own in levels.items()
        }
    if (inputs := model.inputs) is None:
        return {}
    found = {covariate.name: covariate.describe() for covariate in inputs.covariates}
    if inputs.form == "stored":
        found = {
            name: f"{text}; the learner took the column as stored" for name, text in found.items()
        }
    for sites in inputs.sites:
        how = "by each one's share of the arms, and " * sites.are_conditioned_on
        found[sites.covariate.name] += f", adjusted for {how}by a random intercept"
    return found


def balance_frame(balance: Balance) -> pd.DataFrame:
    """A row for each term."""
    index = pd.Index(balance.terms, name="term", dtype=object, tupleize_cols=False)
    return pd.DataFrame({"before": balance.before, "after": balance.after}, index)


def matched_on(found: RemainingBias) -> str:
    """The covariates of a test for remaining bias, in words."""
    names = [repr(name) for name in found.covariates]
    if len(names) > _MOST_NAMED:
        return f"the covariates together, above all {' and '.join(names[:2])}"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} together"


def _remedy(model: NuisanceModels) -> str:
    if isinstance(model.learner, ClassifierLearner) and model.learner.basis is not None:
        return "add a column for what it misses, or try a learner such as gradient boosting"
    return "try learner='auto', or another learner that follows curves and interactions"


def about_checks(diagnostics: Diagnostics, model: NuisanceModels) -> Iterator[Warning]:
    """The cautions for the checks that failed."""
    found, balance = diagnostics.remaining_bias, diagnostics.balance
    if found is not None and found.failed:
        advice = f"To adjust for it fully, {_remedy(model)}."
        if found.by_level:
            advice = (
                f"If its values are codes, make it a pandas categorical. If not, {_remedy(model)}."
            )
        yield ReliabilityWarning(
            f"The adjustment failed its check: the learner has left confounding by "
            f"{matched_on(found)}, which biases the effect by about {found.bias:+.2g} (standard "
            f"error {found.error:.2g}) or more. The confidence interval does not allow for that. "
            f"{advice}"
        )
    elif balance is not None and (worst := balance.worst) is not None:
        yield ReliabilityWarning(
            f"The adjustment failed its check: the weights leave the arms out of balance in "
            f"{balance.covariates[worst]!r}, with a standardised mean difference of "
            f"{balance.after[worst]:+.2f} for {balance.terms[worst]}. The bounds then rest on the "
            f"outcome's model alone. To balance it, {_remedy(model)}."
        )
