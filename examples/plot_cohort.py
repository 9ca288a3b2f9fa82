"""
A whole cohort study in one fit
===============================

Does a drug raise the risk of stroke within five years? Smoking confounds the two, and is known only
from patients' own answers. Some patients are lost to follow-up, some die first, and a third lack
their blood pressure. The data are simulated, and the drug does more harm to those with diabetes.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from skcausalbounds import ProxyBoundEstimator, sensitivity_specificity_bounds
from skcausalbounds.plotting import RiskCurveDisplay, SubgroupDisplay

random, n = np.random.default_rng(0), 8000
age, pressure = random.normal(size=(2, n))
diabetes, female, smokes = random.random((3, n)) < [[0.25], [0.5], [0.35]]
drug = random.random(n) < expit(-0.6 + 0.4 * age + 0.4 * pressure + 0.8 * smokes)
rates = [
    0.06 * np.exp(0.5 * age),
    0.03 * np.exp(0.4 * age + 0.4 * pressure + 0.6 * smokes + drug * (0.3 + 0.5 * diabetes)),
    0.02 * np.exp(0.7 * age),
]
times = random.exponential(size=(3, n)) / rates
times[0] = np.minimum(times[0], 6)
cohort = pd.DataFrame(
    {
        "drug": 1 * drug,
        "says_smokes": 1 * (random.random(n) < np.where(smokes, 0.85, 0.03)),
        "age": 65 + 8 * age,
        "pressure": np.where(random.random(n) < 1 / 3, np.nan, 135 + 15 * pressure),
        "diabetes": np.where(diabetes, "yes", "no"),
        "sex": np.where(female, "female", "male"),
        "status": np.array(["censored", "stroke", "death"])[times.argmin(0)],
        "years": times.min(0),
    }
)

# %%
# Impute as you usually would, with the treatment and the outcome among the predictors, and stack
# the copies. The long files of mice, SAS and Stata serve as they are.

predictors, copies = pd.get_dummies(cohort, drop_first=True), []
for number in range(1, 6):
    imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=number)
    filled = imputer.set_output(transform="pandas").fit_transform(predictors)
    copies.append(cohort.assign(pressure=filled["pressure"], imputation=number))
stacked = pd.concat(copies, ignore_index=True)

estimator = ProxyBoundEstimator(
    *sensitivity_specificity_bounds((0.82, 0.88), (0.96, 0.98)),
    treatment="drug",
    outcome="status",
    proxy="says_smokes",
    covariates=["age", "pressure"],
    learner="auto",
    follow_up="years",
    horizon=5,
    event="stroke",
    censored="censored",
    subgroups=["diabetes", "sex"],
    imputation="imputation",
    random_state=0,
).fit(stacked)
print(estimator.ace_interval_, estimator.ace_ci_, sep="\n")

# %%
# The effect is on the cumulative incidence of stroke, since a death rules one out.

RiskCurveDisplay.from_estimator(estimator, stacked, times=[0, 1, 2, 3, 4, 5])

# %%
# To say that two subgroups differ, bound their difference.

SubgroupDisplay.from_estimator(estimator)
print(estimator.subgroup_difference("diabetes", "yes", "no"))

# %%
# With the stacked frame saved as ``cohort.csv``, this command gives the same analysis, and a report
# with both plots:
#
# .. code-block:: sh
#
#    skcausalbounds fit cohort.csv --treatment drug --outcome status --proxy says_smokes \
#        --sensitivity 0.82 0.88 --specificity 0.96 0.98 --covariates age pressure --learner auto \
#        --follow-up years --horizon 5 --event stroke --censored censored \
#        --subgroups diabetes sex --imputation imputation --random-state 0 --report cohort.html
