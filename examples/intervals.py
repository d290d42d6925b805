"""
A range for each prediction
===========================

Skewed noise that grows with the mean: a 90% interval, and two fitted quantiles.
"""

import matplotlib.pyplot as plt
import numpy as np

from sk_snspp import SNSPPAdditiveRegressor

rng = np.random.default_rng(0)
hours = rng.uniform(0, 24, (4000, 1))
demand = rng.gamma(6, 2 + np.sin(hours[:, 0] / 2) + hours[:, 0] / 12)
X, y, X_new, y_new = hours[:2000], demand[:2000], hours[2000:], demand[2000:]
grid = np.linspace(0, 24, 200)[:, None]

model = SNSPPAdditiveRegressor(random_state=0).fit(X, y)
lower, upper = model.predict_interval(X_new, 0.9).T
print(f"{np.mean((lower <= y_new) & (y_new <= upper)):.0%} of new rows are covered")

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(X_new, y_new, ".", color="gray", markersize=2, label="new rows")
band = model.predict_interval(grid, 0.9).T
ax.fill_between(grid[:, 0], *band, alpha=0.25, label="90% interval")
ax.plot(grid, model.predict(grid), label="mean")
for quantile in 0.05, 0.95:
    fit = SNSPPAdditiveRegressor(loss="quantile", quantile=quantile, random_state=0)
    ax.plot(grid, fit.fit(X, y).predict(grid), "--", label=f"quantile {quantile}")
ax.set(xlabel="hour", ylabel="demand")
ax.legend(ncols=3, loc="upper left")
plt.show()
