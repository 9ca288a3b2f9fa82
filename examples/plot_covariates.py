"""
Many covariates, through a learner
==================================

Six continuous covariates confound the treatment and the outcome, beside a confounder that is seen
only through its proxy. The data are simulated, so the true effect is known.
"""

# %%
import numpy as np

from skcausalbounds import ProxyBoundEstimator, plotting
from skcausalbounds.datasets import make_proxy_data

truth = make_proxy_data(10_000, n_covariates=6, random_state=3)
covariates = [f"C{i}" for i in range(6)]
estimator = ProxyBoundEstimator(
    truth.lower_P, truth.upper_P, covariates=covariates, learner="auto", random_state=0
).fit(truth.frame)
print(f"True effect:      {truth.ace:.3f}")
print("Estimated bounds: [{:.3f}, {:.3f}]".format(*estimator.ace_interval_))
print("95% interval:     [{:.3f}, {:.3f}]".format(*estimator.ace_ci_))
display = plotting.IntervalDisplay.from_estimator(estimator)

# %%
# The comparison needs rows that could have had either treatment. Few propensities should lie near
# 0 or 1.
display = plotting.OverlapDisplay.from_estimator(estimator)

# %%
# ``predict`` gives the bounds at any covariates. They have no confidence interval, and are only as
# good as the learner.
people = truth.frame[covariates].head(3)
print(np.round(estimator.predict(people), 3))
