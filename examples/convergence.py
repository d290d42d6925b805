"""
The four methods
================

Compare how the four methods converge when each chooses its own steps.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_classification

import sk_snspp
from sk_snspp.plotting import ConvergenceDisplay

X, y = make_classification(
    20_000, 200, n_informative=30, n_redundant=50, random_state=0
)
models = [
    method(alpha=0.01, tol=1e-2, random_state=0).fit(X, y)
    for method in (
        sk_snspp.SNSPPLogisticRegression,
        sk_snspp.SAGALogisticRegression,
        sk_snspp.SVRGLogisticRegression,
        sk_snspp.AdaGradLogisticRegression,
    )
]
optimum = sk_snspp.SNSPPLogisticRegression(alpha=0.01, tol=1e-10).fit(X, y).objective_

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
display = ConvergenceDisplay.from_estimators(models, optimum=optimum, ax=left)
display.plot(right, cost="epochs")
left.set_xscale("log")
right.set(xscale="symlog", xlim=(0, None))
plt.show()
