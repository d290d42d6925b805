"""
A file in chunks
================

``partial_fit`` learns from a CSV file, a thousand rows at a time and in raw units.
Halfway through, one column's effect changes its sign. ``decay`` follows that.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from sk_snspp import SNSPPLogisticRegression

rng, n = np.random.default_rng(0), 60_000
frame = pd.DataFrame(
    {"income": rng.normal(40_000, 9_000, n), "rate": rng.normal(0.05, 0.01, n)}
)
effect = np.where(np.arange(n) < n / 2, 150, -150)
odds = (frame.income - 40_000) / 9_000 + effect * (frame.rate - 0.05)
frame["bought"] = odds + rng.logistic(size=n) > 0

with TemporaryDirectory() as folder:
    frame.to_csv(path := Path(folder) / "sales.csv", index=False)
    for decay in 1, 0.7:
        model, losses = SNSPPLogisticRegression(), []
        with pd.read_csv(path, chunksize=1000) as chunks:
            for X in chunks:
                y = X.pop("bought")
                if hasattr(model, "coef_"):
                    losses.append(log_loss(y, model.predict_proba(X)))
                model.partial_fit(X, y, classes=[False, True], decay=decay)
        print(f"decay={decay}: recent log loss {np.mean(losses[-10:]):.3f}")
        plt.plot(range(1, 60), losses, label=f"decay={decay}")

plt.xlabel("chunk")
plt.ylabel("log loss before learning from it")
plt.legend()
plt.show()
