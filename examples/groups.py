"""
Keeping or dropping whole variables
===================================

Select among categorical and numerical variables with the group lasso. The table is
made up: only the plan, the region and the age decide whether a customer leaves.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from sk_snspp import SNSPPLogisticRegressionCV, groups_from_transformer
from sk_snspp.plotting import PathDisplay

rng, n = np.random.default_rng(0), 2000
levels = {"plan": "ABC", "region": "NESW", "browser": "uvwxyz", "weekday": "1234567"}
table = pd.DataFrame({name: rng.choice(list(levels[name]), n) for name in levels})
table["age"], table["height"] = rng.uniform(18, 80, n), rng.normal(170, 10, n)
risk = 2 * (table.plan == "A") - 1.5 * (table.region == "S")
risk += ((table.age - 45) / 20) ** 2 - 1
leaves = risk + rng.logistic(size=n) > 0

# %%
# Each variable becomes several columns, which form its group.
encoder = make_column_transformer(
    (OneHotEncoder(), list(levels)), (SplineTransformer(), ["age", "height"])
)
X = encoder.fit_transform(table)
groups = groups_from_transformer(encoder)
model = SNSPPLogisticRegressionCV(feature_groups=groups, choose="1se").fit(X, leaves)
print("kept:", sorted(set(groups[model.coef_.any(axis=0)])))

PathDisplay.from_estimator(model, X, leaves)
plt.show()
