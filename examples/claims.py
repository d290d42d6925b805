"""
Counts and amounts
==================

Price a simulated portfolio: Poisson for the claims, and Tweedie for their cost.
"""

import matplotlib.pyplot as plt
import numpy as np

from sk_snspp import SNSPPPoissonRegressor, SNSPPTweedieRegressor

rng = np.random.default_rng(0)
X, years = rng.standard_normal((20_000, 30)), rng.uniform(0.1, 1, 20_000)
claims = rng.poisson(years * np.exp(-1 + 0.5 * X[:, 0] - 0.3 * X[:, 1]))
cost = rng.gamma(2 * claims, 500 * np.exp(0.3 * X[:, 2]))

# A rate that is weighted by its exposure equals a count with the offset log(years).
frequency = SNSPPPoissonRegressor().fit(X, claims / years, sample_weight=years)
premium = SNSPPTweedieRegressor().fit(X, cost / years, sample_weight=years)
print(f"claims: {claims.sum()} seen, {years @ frequency.predict(X):.0f} expected")

_, ax = plt.subplots(layout="constrained")
ax.plot(np.exp(frequency.coef_), "o", label="claims per year")
ax.plot(np.exp(premium.coef_), "x", label="cost per year")
ax.set(xlabel="feature", ylabel="factor per unit")
ax.legend()
plt.show()
