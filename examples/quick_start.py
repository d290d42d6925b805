"""
Quick start
===========

Fit a sparse classifier and a robust regressor on data that scikit-learn ships.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.model_selection import train_test_split

from sk_snspp import SNSPPLogisticRegression, SNSPPStudentTRegressor

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
classifier = SNSPPLogisticRegression().fit(X_train, y_train)
print(
    f"breast cancer: accuracy {classifier.score(X_test, y_test):.3f} with "
    f"{np.count_nonzero(classifier.coef_)} of {X.shape[1]} features, "
    f"certified within {classifier.dual_gap_:.0e} of the optimum"
)

X, y = load_diabetes(return_X_y=True)
y[:10] += 10_000
is_outlier = SNSPPStudentTRegressor().fit(X, y).row_weights_ < 0.01
print("diabetes: rows treated as outliers:", np.flatnonzero(is_outlier))
