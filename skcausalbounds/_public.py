"""The public names of the top level, each at its private home."""

from ._accuracy.known import leakage_bounds, sensitivity_specificity_bounds
from ._accuracy.validation import validation_bounds
from ._estimator.estimator import ProxyBoundEstimator
from ._exceptions import (
    DirectionWarning,
    IncompatibleBoundsError,
    ProjectionWarning,
    ReliabilityWarning,
)
from ._options.assumptions import (
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    TreatmentAssociation,
)
from ._result.compatibility import Compatibility
from ._result.pairs import Interval, Tightness
from ._sensitivity.continuous import continuous_confounder_bounds
from ._sensitivity.curves import sensitivity_curve, tipping_point
