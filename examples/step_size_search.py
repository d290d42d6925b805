"""
Cross-validating the step size
==============================

Cross-validate the step size in a pipeline, by the passes that convergence takes.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp import SNSPPLogisticRegression
from sk_snspp.plotting import StabilityDisplay
from sk_snspp.stability import epochs_to_convergence, has_diverged

model = SNSPPLogisticRegression(alpha=0.02, tol=1e-2, max_iter=20, random_state=0)
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("model", model)]),
    {"model__step_size": np.logspace(0.5, 3.5, 7), "model__batch_size": [60, 180]},
    scoring={
        "passes": epochs_to_convergence,
        "diverged": has_diverged,
        "accuracy": "accuracy",
    },
    refit="passes",
    cv=3,
)
# The grid is meant to hold steps that fail.
with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
    search.fit(*load_breast_cancer(return_X_y=True))

accuracy = search.cv_results_["mean_test_accuracy"][search.best_index_]
print(search.best_params_)
print(f"{-search.best_score_:.0f} passes, accuracy {accuracy:.3f}")
StabilityDisplay.from_search(search)
plt.show()
