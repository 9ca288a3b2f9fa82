"""The stored form of a result: dicts, lists, tuples, arrays and the user's own objects.

Each record is a dict of its fields under a ``"kind"``, so no pickle names a private class, and a
class may move or be renamed. A new field needs a default. Any other change to the fields raises
`FORMAT_VERSION`, and needs a step in `migrations`.
"""

from dataclasses import fields, is_dataclass
from typing import Any

from .._bounds.effects import Effects
from .._bounds.overall import Overall
from .._bounds.question import Question
from .._designs.findings import Findings
from .._inference.bootstrap import Draws, Replicates, _Stored
from .._inference.intervals import Rule
from .._inference.learned import Learned
from .._inference.misfit import Misfit
from .._inference.stratified import Bootstrap, Stratified
from .._learning.auto.coding import Coding
from .._learning.auto.interactions import Interactions
from .._learning.auto.learner import AutoConditional, AutoLearner, Step
from .._learning.calibration import Calibration
from .._learning.checks.balance import Balance
from .._learning.checks.remaining_bias import RemainingBias
from .._learning.classifier import ByCell, ClassifierLearner, Pooled
from .._learning.corrections import Corrections
from .._learning.crossfit import TableModel
from .._learning.diagnostics import Diagnostics
from .._learning.factors import Factor
from .._learning.inputs import Inputs
from .._learning.learner import Given
from .._learning.sites import Sites
from .._learning.strata import StrataLearner
from .._options.options import Options
from .._programmes.claims import Claim
from .._programmes.model import Model
from .._result.result import Curve, Result
from .._search.ends import Ends
from .._search.settings import Settings
from .._tabulation.covariates import Covariate
from .._tabulation.layout import CountTable, Layout, Outcome
from .._tabulation.proxy_bounds import ProxyBounds
from .._tabulation.quantities import Spelling
from .._tabulation.sampling import Units
from .._tangents.optima import Effort
from .migrations import STEPS

FORMAT_VERSION = len(STEPS)
_CLASSES: dict[str, type] = {
    "bootstrap": Bootstrap,
    "claim": Claim,
    "curve": Curve,
    "draws": Draws,
    "drawn tables": _Stored,
    "effects": Effects,
    "ends": Ends,
    "findings": Findings,
    "layout": Layout,
    "misfit": Misfit,
    "model": Model,
    "options": Options,
    "outcome": Outcome,
    "overall": Overall,
    "proxy bounds": ProxyBounds,
    "question": Question,
    "replicates": Replicates,
    "result": Result,
    "rule": Rule,
    "settings": Settings,
    "stratified": Stratified,
    "table": CountTable,
    "units": Units,
    # With a learner.
    "auto": AutoLearner,
    "auto factor": AutoConditional,
    "balance": Balance,
    "by cell": ByCell,
    "calibration": Calibration,
    "classifier": ClassifierLearner,
    "coding": Coding,
    "corrections": Corrections,
    "covariate": Covariate,
    "diagnostics": Diagnostics,
    "effort": Effort,
    "factor": Factor,
    "given": Given,
    "inputs": Inputs,
    "interactions": Interactions,
    "learned": Learned,
    "pooled": Pooled,
    "remaining bias": RemainingBias,
    "sites": Sites,
    "spelling": Spelling,
    "step": Step,
    "strata learner": StrataLearner,
    "table model": TableModel,
}
_KINDS = {cls: kind for kind, cls in _CLASSES.items()}


def _encode(value: Any) -> Any:
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) not in _KINDS:
        return value
    names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
    return {"kind": _KINDS[type(value)]} | {name: _encode(getattr(value, name)) for name in names}


def _decode(value: Any) -> Any:
    if type(value) is list:
        return [_decode(item) for item in value]
    if not (isinstance(value, dict) and "kind" in value):
        return value
    parts = {name: _decode(part) for name, part in value.items() if name != "kind"}
    return _CLASSES[value["kind"]](**parts)


def store(result: Result) -> dict[str, Any]:
    """A result in the present format."""
    return {"format_version": FORMAT_VERSION, "result": _encode(result)}


def restore(stored: dict[str, Any]) -> Result:
    """The result that `store` gave, in this or any earlier version."""
    version, data = stored["format_version"], stored["result"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This fit was stored in format {version}, by a newer skcausalbounds; this one reads "
            f"up to format {FORMAT_VERSION}. Upgrade skcausalbounds to open it."
        )
    for step in STEPS[version:]:
        data = step(data)
    result: Result = _decode(data)
    return result
