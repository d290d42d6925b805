"""
Outliers in y
=============

Recover a sparse truth as outliers take over y: Student-t against the lasso and Huber.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import HuberRegressor, LassoCV

from sk_snspp import SNSPPStudentTRegressorCV

rng = np.random.default_rng(0)
X = rng.standard_normal((300, 100))
truth = np.repeat([2.0, -1.0, 0.0], [4, 4, 92])
clean = X @ truth + 0.5 * rng.standard_normal(300)
outliers = rng.choice([-1, 1], 300) * rng.uniform(20, 100, 300)

shares = [0, 0.05, 0.1, 0.15]
models = {
    "Student-t": SNSPPStudentTRegressorCV(),
    "lasso": LassoCV(),
    "Huber": HuberRegressor(max_iter=1000),
}
_, ax = plt.subplots(layout="constrained")
for name, model in models.items():
    targets = [clean + outliers * (np.arange(300) < share * 300) for share in shares]
    errors = [np.linalg.norm(model.fit(X, y).coef_ - truth) for y in targets]
    print(f"{name:>9}:", np.round(errors, 2))
    ax.plot(shares, errors, "o-", label=name)
ax.set(xlabel="share of outliers", ylabel="distance to the true coefficients")
ax.legend()
plt.show()
