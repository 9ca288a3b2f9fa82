"""The public names of the top level, each at its private home."""

from ._estimator.bias.analysis import bias_analysis
from ._estimator.estimator import ProxyBoundEstimator
from ._estimator.risk_curves import risk_curves
from ._estimator.sensitivity.continuous import continuous_confounder_bounds
from ._estimator.sensitivity.curves import sensitivity_curve, tipping_point
from ._exceptions import (
    DirectionWarning,
    IncompatibleBoundsError,
    ProjectionWarning,
    ReliabilityWarning,
)
from ._model.assumptions.max_differential import MaxDifferential
from ._model.assumptions.outcome_association import OutcomeAssociation
from ._model.assumptions.prevalence import Prevalence
from ._model.assumptions.treatment_association import TreatmentAssociation
from ._options.accuracy.known import leakage_bounds, sensitivity_specificity_bounds
from ._options.accuracy.validation import validation_bounds
from ._options.measurements import Misclassified, Proxy
from ._options.priors import Prior, trapezoidal
from ._results.bias import BiasAnalysis
from ._results.compatibility import Compatibility
from ._results.pairs import EValue, Interval, SubgroupDifference, Tightness
