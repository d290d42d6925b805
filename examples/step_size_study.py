"""Find the range of step sizes over which each method converges."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale

from sk_snspp import SAGALogisticRegression, SNSPPLogisticRegression, SVRGLogisticRegression
from sk_snspp.plotting import StabilityDisplay
from sk_snspp.stability import step_size_study

X, digit = load_digits(return_X_y=True)
methods = SNSPPLogisticRegression, SAGALogisticRegression, SVRGLogisticRegression
study = step_size_study(
    [method(alpha=0.02) for method in methods],
    scale(X),
    digit < 5,
    step_sizes=np.logspace(-2, 2, 9),
    batch_sizes=[100],
    max_time=0.4,
    random_state=0,
)
for method, best in study.summary().items():
    print(f"{method}: best step {best['step_size']:.2g}, good over {best['decades']:.1f} decades")
StabilityDisplay.from_study(study)
plt.show()
