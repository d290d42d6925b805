"""
A Dask cluster
==============

Fit on data that is made and kept by the workers of a Dask cluster.
"""

import dask.array as da
import numpy as np
from distributed import Client

from sk_snspp import SNSPPLogisticRegression

if __name__ == "__main__":
    # For a real cluster, give the address of its scheduler instead.
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **options):
        rng = da.random.default_rng(0)
        X = rng.standard_normal((2_000_000, 20), chunks=(250_000, 20)).persist()
        truth = np.repeat([1.0, -0.5, 0.0], [2, 2, 16])
        y = X @ truth + rng.logistic(size=len(X), chunks=250_000) > 0

        model = SNSPPLogisticRegression(alpha=0.002, verbose=2).fit(X, y)
        print("coefficients:", model.coef_.round(2))
        print("accuracy:", (model.predict(X) == y).mean().compute())
