"""
A classifier's prediction as the proxy
======================================

The confounder is labelled in a small part of the data, and a classifier or a language model
predicts it for the rest. The data are simulated, so the true effect, 0.1, is known.
"""

# %%
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from skcausalbounds import ProxyBoundEstimator, validation_bounds
from skcausalbounds.plotting import IntervalDisplay

random, n = np.random.default_rng(0), 50_000
frail = random.binomial(1, 0.4, n)
features = random.normal(frail[:, None], 1, (n, 5))
treated = random.binomial(1, 0.25 + 0.5 * frail)
died = random.binomial(1, 0.1 + 0.1 * treated + 0.5 * frail)
train, held_out, study = slice(0, 1000), slice(1000, 5000), slice(5000, None)

classifier = LogisticRegression().fit(features[train], frail[train])
frame = pd.DataFrame({"treated": treated, "died": died, "predicted": classifier.predict(features)})
columns = {"treatment": "treated", "outcome": "died", "proxy": "predicted"}

# %%
# If you can check some of the study's own labels, do. Choose them at random, at any rates that
# depend on the treatment, the outcome and the label, and leave the rest missing. Keep the
# classifier's training rows out: on those it looks better than it is.
checked = random.random(n) < np.where(frame["predicted"] == 1, 0.05, 0.03)
frame["frail"] = np.where(checked, frail, np.nan)
estimator = ProxyBoundEstimator(**columns, confounder="frail", n_bootstrap=1000, random_state=0)
estimator.fit(frame[study])
print("Confidence interval: [{:.3f}, {:.3f}]".format(*estimator.ace_ci_))
display = IntervalDisplay.from_estimator(estimator)

# %%
# If you have only the classifier's record on other rows, `~skcausalbounds.validation_bounds` puts
# exact intervals around its confusion matrix.
validation = frame[held_out].assign(frail=frail[held_out])
lower_P, upper_P = validation_bounds(validation, "frail", "predicted", confidence_level=0.975)
print(lower_P.round(3), upper_P.round(3), sep="\n")

# %%
# Here the features depend on the confounder alone, so one matrix serves every group, and the
# non-differential model applies. If they could reflect the treatment or the outcome, pass
# ``by=["treated", "died"]`` above, and keep the default model. The two levels of 97.5% combine
# to at least 95%.
estimator = ProxyBoundEstimator(
    lower_P,
    upper_P,
    **columns,
    model="nondifferential",
    n_bootstrap=1000,
    confidence_level=0.975,
    random_state=0,
).fit(frame[study])
print("Confidence interval: [{:.3f}, {:.3f}]".format(*estimator.ace_ci_))
