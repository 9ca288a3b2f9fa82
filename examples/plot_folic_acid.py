"""
Folic acid and twins: correcting a risk ratio
=============================================

Women who took folic acid had 2.44 times the risk of twins. But in vitro fertilisation (IVF)
makes both more likely, and registers record it poorly. The table is from the modelling study of
Berry, Kihlberg and Devine (BMJ, 2005).
"""

# %%
import numpy as np

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds.datasets import load_folic_acid
from skcausalbounds.plotting import SensitivityCurveDisplay

births = load_folic_acid()
totals = births.groupby(["folic_acid", "twins"])["n"].sum().unstack()
risks = totals[1] / totals.sum(axis=1)
print(f"Crude risk ratio: {risks[1] / risks[0]:.2f}")

# %%
# With one value each for sensitivity and specificity, the bounds close on the classical
# correction. With ranges, they hold every answer that the ranges allow, even if the register's
# errors differ between the groups.
columns = {"treatment": "folic_acid", "outcome": "twins", "proxy": "ivf_reported", "count": "n"}
scenarios = {
    "A perfect register": (1.0, 1.0),
    "Sensitivity 0.78, specificity 0.96": (0.78, 0.96),
    "Sensitivity 0.60, specificity 0.95": (0.60, 0.95),
    "Anything between those two": ((0.60, 0.78), (0.95, 0.96)),
}
for name, accuracy in scenarios.items():
    bounds = sensitivity_specificity_bounds(*accuracy)
    estimator = ProxyBoundEstimator(*bounds, population="treated", **columns).fit(births)
    print("{}: {:.2f} to {:.2f} among the treated".format(name, *estimator.risk_ratio()))

# %%
# Adjusting for the register as if it were perfect removes little of the bias. How poor may its
# sensitivity be before the effect could be zero?


def family(least_sensitivity):
    return sensitivity_specificity_bounds((least_sensitivity, 1.0), (0.95, 0.96))


display = SensitivityCurveDisplay.from_estimator(
    estimator, births, np.linspace(1.0, 0.5, 21), family, xlabel="Least sensitivity of the register"
)
