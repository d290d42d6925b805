"""
A path with cross-validation
============================

Choose the penalty by cross-validation, and look at the path.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

from sk_snspp import SNSPPLogisticRegressionCV
from sk_snspp.plotting import PathDisplay

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
model = SNSPPLogisticRegressionCV(l1_ratios=[0.5, 1]).fit(X, y)
print(f"alpha {model.alpha_:.2g}, l1_ratio {model.l1_ratio_}")
print(f"{np.count_nonzero(model.coef_)} of {X.shape[1]} features")
PathDisplay.from_estimator(model, X, y)
plt.show()
