"""
The paper's stability picture
=============================

One grid search per model compares the four methods at every step size.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes, make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale

import sk_snspp
from sk_snspp.plotting import StabilityDisplay
from sk_snspp.stability import epochs_to_convergence, has_diverged

# The grid is meant to hold steps that fail.
warnings.simplefilter("ignore", ConvergenceWarning)

patients, progress = load_diabetes(return_X_y=True)
problems = {
    "LogisticRegression": make_classification(1000, n_redundant=0, random_state=0),
    "StudentTRegressor": (patients, scale(progress)),
}
settings = {"stopping": "optimum", "max_epochs": 60, "random_state": 0}
_, axes = plt.subplots(2, figsize=(7.5, 7.5), layout="constrained")
for (name, data), ax in zip(problems.items(), axes, strict=True):
    models = [
        getattr(sk_snspp, method + name)(alpha=0.02, batch_size=0.05, **settings)
        for method in ("SNSPP", "SAGA", "SVRG", "AdaGrad")
    ]
    search = GridSearchCV(
        Pipeline([("scale", StandardScaler()), ("model", models[0])]),
        {"model": models, "model__step_size": np.logspace(-2, 2, 9)},
        scoring={"passes": epochs_to_convergence, "diverged": has_diverged},
        refit="passes",
        cv=KFold(3, shuffle=True, random_state=0),
    ).fit(*data)
    print(name, f"at best: {-search.best_score_:.0f} passes")
    StabilityDisplay.from_search(search, ax=ax).ax_.set_title(name)
plt.show()
