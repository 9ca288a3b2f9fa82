"""The stored form of a result: dicts, lists, tuples, arrays and the user's own objects.

Each record is a dict of its fields under a ``"kind"``, so no pickle names a private class, and a
class may move or be renamed. A new field needs a default. Any other change to the fields raises
`FORMAT_VERSION`, and needs a step in `migrations`.
"""

from dataclasses import fields, is_dataclass
from typing import Any

from sklearn.base import BaseEstimator

from ..._bounds.effects import Effects
from ..._bounds.overall import Overall
from ..._bounds.problem import BoundsProblem
from ..._data.covariates import Covariate
from ..._data.layout import CountTable, Layout, Levels, Outcome, Recorded
from ..._data.proxy_bounds import ProxyBounds
from ..._data.quantities import Spelling
from ..._data.sampling import Units
from ..._data.subgroups import Subgroup
from ..._inference.compatibility.misfit import Misfit
from ..._inference.condensed import Condensed
from ..._inference.confidence.bootstrap import Draws, Replicates, _Stored
from ..._inference.confidence.lacking import Lacking
from ..._inference.confidence.resampled import Bootstrap
from ..._inference.confidence.rule import Allowances, IntervalRule
from ..._inference.designs.modelled_censoring import ModelledCensoring
from ..._inference.designs.study import DESIGNS
from ..._inference.diagnostics.balance import Balance
from ..._inference.diagnostics.held_out import Diagnostics
from ..._inference.diagnostics.remaining_bias import RemainingBias
from ..._inference.influence.optima import Effort
from ..._inference.influence.tabulated import RowTotals
from ..._inference.learned import Learned
from ..._inference.nuisance.auto.classifier import AutoClassifier, Step
from ..._inference.nuisance.auto.coding import Basis, Coding
from ..._inference.nuisance.auto.interactions import Interactions
from ..._inference.nuisance.calibration import Calibration
from ..._inference.nuisance.classifiers import ByCell, ClassifierLearner, Pooled
from ..._inference.nuisance.corrections import Corrections
from ..._inference.nuisance.crossfit import NuisanceModels
from ..._inference.nuisance.factors import Factor
from ..._inference.nuisance.inputs import Inputs
from ..._inference.nuisance.interface import Given
from ..._inference.nuisance.random_effects import ByStratum, StrataLearner
from ..._inference.nuisance.sites import Sites
from ..._inference.pooling import PooledEstimate, Pooling
from ..._inference.stratified import Companion, Stratified
from ..._inference.subgroups import SubgroupEnds
from ..._model.assumption import Restriction
from ..._model.measurement import Measurement
from ..._model.model import Model
from ..._options.options import Options
from ..._results.imputed import ImputedResult
from ..._results.result import Curve, Origin, Result
from ..._solver.ends import Ends
from ..._solver.settings import Settings
from .migrations import STEPS
from .released_rule import ReleasedBootstrap, ReleasedEstimate, ReleasedRule

FORMAT_VERSION = len(STEPS)
_CLASSES: dict[str, type] = {
    "bootstrap": Bootstrap,
    "restriction": Restriction,
    "curve": Curve,
    "draws": Draws,
    "drawn tables": _Stored,
    "effects": Effects,
    "ends": Ends,
    "lacking": Lacking,
    "layout": Layout,
    "levels": Levels,
    "measurement": Measurement,
    "recorded": Recorded,
    "misfit": Misfit,
    "model": Model,
    "options": Options,
    "origin": Origin,
    "outcome": Outcome,
    "overall": Overall,
    "proxy bounds": ProxyBounds,
    "problem": BoundsProblem,
    "replicates": Replicates,
    "result": Result,
    "rule": IntervalRule,
    "allowances": Allowances,
    "companion": Companion,
    "released bootstrap": ReleasedBootstrap,
    "released estimate": ReleasedEstimate,
    "released rule": ReleasedRule,
    "settings": Settings,
    "stratified": Stratified,
    "table": CountTable,
    "units": Units,
    **{design.kind: design for design in DESIGNS if design is not ModelledCensoring},
    "modelled censoring": ModelledCensoring,
    "imputed result": ImputedResult,
    "pooled estimate": PooledEstimate,
    "pooling": Pooling,
    "subgroup": Subgroup,
    "subgroup ends": SubgroupEnds,
    # With a learner.
    "auto classifier": AutoClassifier,
    "basis": Basis,
    "balance": Balance,
    "by cell": ByCell,
    "by stratum": ByStratum,
    "calibration": Calibration,
    "classifier": ClassifierLearner,
    "coding": Coding,
    "condensed": Condensed,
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
    "row totals": RowTotals,
    "sites": Sites,
    "spelling": Spelling,
    "step": Step,
    "strata learner": StrataLearner,
    "nuisance models": NuisanceModels,
}
_KINDS = {cls: kind for kind, cls in _CLASSES.items()}


def _encode(value: Any) -> Any:
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) not in _KINDS:
        return value
    if isinstance(value, BaseEstimator):
        names = list(vars(value))
    else:
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
    return {"kind": _KINDS[type(value)]} | {name: _encode(getattr(value, name)) for name in names}


def _decode(value: Any) -> Any:
    if type(value) is list:
        return [_decode(item) for item in value]
    if not (isinstance(value, dict) and "kind" in value):
        return value
    parts = {name: _decode(part) for name, part in value.items() if name != "kind"}
    if not issubclass(kind := _CLASSES[value["kind"]], BaseEstimator):
        return kind(**parts)
    vars(estimator := kind()).update(parts)
    return estimator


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
