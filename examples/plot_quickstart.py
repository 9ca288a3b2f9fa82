"""
Quick start: does a late stage raise the risk of relapse?
=========================================================

In the National Wilms Tumor Study, a tumour's histology affects both its stage at diagnosis and
the risk of relapse. The local hospital's reading of the histology is a noisy proxy. A central
laboratory read it too, so here the answer can be checked.
"""

# %%
# Say how accurate the proxy is, name the columns, and fit. ``method="box"`` asks for the general
# search on HiGHS; the default would take a shortcut that exists for binary confounders.
from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds.datasets import load_wilms
from skcausalbounds.plotting import IntervalDisplay

children = load_wilms()
lower_P, upper_P = sensitivity_specificity_bounds(
    sensitivity=(0.64, 0.81), specificity=(0.95, 0.99)
)
estimator = ProxyBoundEstimator(
    lower_P,
    upper_P,
    delta=1e-6,
    treatment="late_stage",
    outcome="relapse",
    proxy="histology_local",
    method="box",
).fit(children)

# %%
# Compare the bounds with the usual single answers. Only the last needs the true confounder.
risks = children.groupby(["late_stage", "histology_central"])["relapse"].mean().unstack()
standardised = risks @ children["histology_central"].value_counts(normalize=True)
usual = estimator.comparators_["lower"]

print("Effect of a late stage on the risk of relapse")
print("  ACE interval:                 [{:.4f}, {:.4f}]".format(*estimator.ace_interval_))
print(f"  Crude:                         {usual['crude']:.4f}")
print(f"  Proxy-adjusted:                {usual['proxy-adjusted']:.4f}")
print(f"  Central-histology-adjusted:    {standardised[1] - standardised[0]:.4f}")

# %%
# The crude estimate lies outside the bounds, and the benchmark inside. The bounds leave out
# sampling error; ``n_bootstrap=1000`` adds it. The plot needs no screen: keep it with
# ``display.figure_.savefig("bounds.png")``.
display = IntervalDisplay.from_estimator(estimator)
