"""
A step-size study
=================

Find the range of step sizes over which each method converges.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale

from sk_snspp import (
    SAGALogisticRegression,
    SNSPPLogisticRegression,
    SVRGLogisticRegression,
)
from sk_snspp.plotting import StabilityDisplay
from sk_snspp.stability import step_size_study

X, digit = load_digits(return_X_y=True)
methods = SNSPPLogisticRegression, SAGALogisticRegression, SVRGLogisticRegression
estimators = [method(alpha=0.02, batch_size=100) for method in methods]
study = step_size_study(
    estimators, scale(X), digit < 5, max_epochs=100, random_state=0
)
for method, best in study.summary("epochs").items():
    steps = f"{best['min_step']:.2g} to {best['max_step']:.2g}"
    print(f"{method}: steps from {steps}, and at best {best['cost']:.0f} passes")
StabilityDisplay.from_study(study, cost="epochs")
plt.show()
