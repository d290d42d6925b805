"""
From a raw frame to a model that can be read
============================================

Simulated insurance claims with text, dates, gaps and an ID column, taken as they are.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sk_snspp import SNSPPAdditiveRegressor
from sk_snspp.plotting import EffectDisplay

rng, n = np.random.default_rng(0), 20_000
age, power, days = (
    rng.uniform(18, 85, n),
    rng.lognormal(4.5, 0.4, n),
    rng.integers(1500, size=n),
)
region = rng.zipf(1.6, n).clip(max=40)
frame = pd.DataFrame(
    {
        "policy": [f"P{i}" for i in range(n)],
        "age of the driver": age,
        "engine power": np.where(rng.random(n) < 0.1, np.nan, power),
        "region": [f"region {r}" for r in region],
        "start": pd.Timestamp("2020") + pd.to_timedelta(days, "D"),
        "garage": rng.random(n) < 0.4,
    }
)
log_rate = (
    ((age - 55) / 40) ** 2
    + rng.normal(0, 0.3, 41)[region]
    - days / 4000
    - 0.2 * frame.garage
)
log_rate += np.log(power / 90) * (0.3 + (age < 30))
exposure = rng.uniform(0.2, 1, n)
claims = rng.poisson(exposure * np.exp(log_rate))

model = SNSPPAdditiveRegressor(loss="poisson", random_state=0)
model.fit(frame, claims, offset=np.log(exposure))
print(model.explain(frame.head(3)).round(2).T)

EffectDisplay.from_estimator(model)
pyplot.show()
