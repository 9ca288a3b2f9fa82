"""
The paper's Table 1 and convergence figure
==========================================

Zhang (2022) bounds ``P(Y_1 = 1)`` from below when the proxy is wrong with probability at most
epsilon. Here the same programme, ``model="relaxed"``, is solved by the paper's simplicial
algorithm and by the box search.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd

from skcausalbounds import ProxyBoundEstimator, leakage_bounds
from skcausalbounds.datasets import load_paper_example

PUBLISHED = {0.1: 0.370, 0.2: 0.350, 0.3: 0.298, 0.4: 0.200}
fits, rows = {}, []
for epsilon, published in PUBLISHED.items():
    for method, delta in (("simplicial", 1e-3), ("box", 1e-6)):
        options = {"model": "relaxed", "method": method, "contrast": {1: 1}, "count": "n"}
        estimator = ProxyBoundEstimator(*leakage_bounds(epsilon), delta, **options)
        fits[epsilon, method] = estimator.fit(load_paper_example())
    latent = estimator.witness("lower")
    rows.append(
        {
            "epsilon": epsilon,
            "theta": latent.loc[1, 1].round(3).tolist(),
            "psi": latent.loc[1].groupby("U").sum().round(3).tolist(),
            "omega": latent.loc[0].groupby("U").sum().round(3).tolist(),
            "paper": published,
            "simplicial": fits[epsilon, "simplicial"].ace_interval_.lower,
            "box": estimator.ace_interval_.lower,
            "tight": estimator.tightness().lower,
        }
    )
print(pd.DataFrame(rows).round(4).to_string(index=False))

# %%
# Why 0.370 is 0.378
# ------------------
# The first published value is not the minimum. The solution that the paper prints beside it
# evaluates to 0.378, and both searches prove that nothing lower is possible. The exact minimum
# is 17/45.
theta, psi, omega = (0.067, 0.133), (0.261, 0.239), (0.333, 0.167)
value = sum(t + t * o / p for t, p, o in zip(theta, psi, omega, strict=True))
print(f"The paper's own solution gives {value:.3f}; 17/45 is {17 / 45:.5f}.")

# %%
# Convergence
# -----------
# The proven bound rises to the minimum. The paper's ``Global_error`` is a rate with no constant,
# so it says nothing about the distance left, and the search stops on the gap instead.
figure, axes = plt.subplots(2, 4, figsize=(11, 5), layout="constrained", sharex="col", sharey="row")
for epsilon, (top, bottom) in zip(PUBLISHED, axes.T, strict=True):
    for method, colour, marker in (("simplicial", "#D55E00", "."), ("box", "#0072B2", "s")):
        trace = fits[epsilon, method].convergence_trace_.query(
            "target == 'ace' and side == 'lower'"
        )
        top.plot(trace["iteration"], trace["outer"], marker=marker, color=colour, label=method)
        bottom.semilogy(trace["iteration"], trace["gap"].clip(1e-7), marker=marker, color=colour)
        if method == "simplicial":
            bottom.plot(trace["iteration"], trace["global_error"], "k+--", label="Global_error")
    top.set_title(f"epsilon = {epsilon}")
    bottom.set(xlabel="Branchings", xlim=(-3, max(bottom.get_xlim()[1], 10)))
axes[0, 0].set_ylabel("Proven lower bound")
axes[1, 0].set_ylabel("Gap")
axes[0, 3].legend()
_ = axes[1, 3].legend()
