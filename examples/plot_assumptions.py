"""
What further knowledge buys
===========================

In the Wilms tumour study, the accuracy of the local histology alone leaves the effect of late stage
between 0.008 and 0.083. Suppose that earlier studies also told us how common unfavourable histology
is, and how it goes with relapse and with stage.

State such knowledge before you see what it buys. Assumptions that are picked by their answer prove
nothing.
"""

# %%
import numpy as np

from skcausalbounds import (
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    ProxyBoundEstimator,
    TreatmentAssociation,
    sensitivity_specificity_bounds,
)
from skcausalbounds.datasets import load_wilms
from skcausalbounds.plotting import AssumptionsDisplay, SensitivityCurveDisplay

df = load_wilms()
columns = {"treatment": "late_stage", "outcome": "relapse", "proxy": "histology_local"}
bounds = sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99))
known = [Prevalence(0.11, 0.12), OutcomeAssociation(2.5, 5), TreatmentAssociation(1.4, 1.8)]
estimator = ProxyBoundEstimator(*bounds, assumptions=known, **columns).fit(df)
display = AssumptionsDisplay.from_estimator(estimator)

# %%
# Pathologists who know the stage read slides differently. Knowing their accuracy at each stage does
# about as much, with nothing assumed of the confounder itself.
by_stage = sensitivity_specificity_bounds(
    {0: (0.62, 0.70), 1: (0.76, 0.83)}, {0: (0.98, 0.995), 1: (0.95, 0.97)}, by="late_stage"
)
print("{:.3f} to {:.3f}".format(*ProxyBoundEstimator(*by_stage, **columns).fit(df).ace_interval_))

# %%
# With a less well known proxy the sign is in doubt. How far must its error rates differ between the
# groups for the effect to be zero?
vague = sensitivity_specificity_bounds((0.7, 0.95), (0.93, 0.99))
display = SensitivityCurveDisplay.from_estimator(
    ProxyBoundEstimator(*vague, **columns),
    df,
    np.linspace(0, 0.2, 9),
    lambda amount: {"assumptions": [MaxDifferential(amount)]},
    xlabel="Largest difference in an error rate between groups",
)
