"""
A step size on a small budget
=============================

Rank runs that are too short to converge by the digits that they reach.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV, ValidationCurveDisplay
from sklearn.preprocessing import scale

from sk_snspp import SNSPPLogisticRegression
from sk_snspp.stability import digits_reached

# With tol=0 no run is meant to converge.
warnings.simplefilter("ignore", ConvergenceWarning)

X, y = load_breast_cancer(return_X_y=True)
X, steps = scale(X), np.logspace(-2, 3, 11)
model = SNSPPLogisticRegression(alpha=0.02, stopping="optimum", tol=0, random_state=0)
search = HalvingGridSearchCV(
    model,
    {"step_size": steps},
    scoring=digits_reached,
    resource="max_epochs",
    min_resources=5,
    max_resources=45,
).fit(X, y)
print(search.best_params_, f"reaches {search.best_score_:.1f} digits")

ValidationCurveDisplay.from_estimator(
    model.set_params(max_epochs=30),
    X,
    y,
    param_name="step_size",
    param_range=steps,
    scoring=digits_reached,
    score_type="train",
)
plt.show()
