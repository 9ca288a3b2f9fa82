"""
When everything is self-reported
================================

Does obesity raise the risk of diabetes? In NHANES 2017-2018 (CDC, National Center for Health
Statistics), 4,628 adults reported both, and whether they smoke. They were also weighed and tested,
and those measured values give an effect of 0.127. Here only their answers are used.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd

from skcausalbounds import Misclassified, ProxyBoundEstimator, sensitivity_specificity_bounds

columns = {"treatment": "obese", "outcome": "diabetes", "proxy": "smoker"}
counts = pd.MultiIndex.from_product([[0, 1]] * 3, names=columns.values()).to_frame(index=False)
counts["n"] = [2030, 503, 327, 37, 1104, 245, 318, 64]

smoker = sensitivity_specificity_bounds((0.64, 0.78), (0.975, 0.998))
obese = Misclassified("obese", *sensitivity_specificity_bounds((0.82, 0.92), (0.955, 0.985)))
diabetes = Misclassified("diabetes", *sensitivity_specificity_bounds((0.70, 0.89), (0.97, 0.992)))

# %%
# Bounds that allow only for the error in smoking miss the measured effect. Allowing for the other
# errors widens them, and they then hold it.
analyses = {
    "Smoking": {},
    "Smoking and obesity": {"measurements": [obese]},
    "Smoking and diabetes": {"measurements": [diabetes]},
    "All three": {"measurements": [obese, diabetes]},
    "All three, non-differential": {"measurements": [obese, diabetes], "model": "nondifferential"},
}
figure, ax = plt.subplots(figsize=(6.4, 2.8), layout="constrained")
for name, options in analyses.items():
    estimator = ProxyBoundEstimator(*smoker, **columns, count="n", **options).fit(counts)
    print("{}: {:.3f} to {:.3f}".format(name, *estimator.ace_interval_))
    ax.hlines(name, *estimator.ace_interval_, linewidth=6)
ax.axvline(0.1273, color="black", linestyle="--", label="From measured values")
ax.set(xlabel="Effect of obesity on the risk of diabetes", ylabel="Errors allowed for")
ax.margins(y=0.15)
ax.invert_yaxis()
legend = ax.legend(loc="upper right")

# %%
# The non-differential model is much narrower. It assumes, for example, that people with diabetes
# report their weight no better than others do.
