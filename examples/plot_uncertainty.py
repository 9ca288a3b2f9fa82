"""
Sampling error, strata and sensitivity
======================================

The Wilms study again, now with covariates, confidence intervals, and a look at how much rests on
the assumed accuracy of the proxy.
"""

# %%
import numpy as np

from skcausalbounds import ProxyBoundEstimator, plotting, sensitivity_specificity_bounds
from skcausalbounds.datasets import load_wilms

children = load_wilms()
bounds = sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99))
columns = {"treatment": "late_stage", "outcome": "relapse", "proxy": "histology_local"}
estimator = ProxyBoundEstimator(*bounds, **columns, n_bootstrap=1000, random_state=0).fit(children)
print("Bounds:       [{:.3f}, {:.3f}]".format(*estimator.ace_interval_))
print("Bootstrap:    [{:.3f}, {:.3f}]".format(*estimator.ace_ci_))
print("Conservative: [{:.3f}, {:.3f}]".format(*estimator.conservative_interval()))
display = plotting.IntervalDisplay.from_estimator(estimator)

# %%
display = plotting.BootstrapDisplay.from_estimator(estimator)

# %%
# Each cell of the map allows any accuracy from its own values up to one.
display = plotting.SensitivityMapDisplay.from_estimator(
    estimator, children, np.linspace(0.5, 1, 6), np.linspace(0.94, 1, 7)
)

# %%
# With covariates, each stratum is bounded on its own.
estimator.set_params(covariates=["study", "age_2plus"]).fit(children)
display = plotting.StrataDisplay.from_estimator(estimator)
