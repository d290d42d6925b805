from datetime import time

import numpy as np
import pandas as pd


def odd_columns(n=600):
    """Return columns whose reading has changed since format 5."""
    codes = np.random.default_rng(0).integers(4, size=(8, n))
    days = pd.date_range("2020-01-01", periods=4)
    return pd.DataFrame(
        {
            "zoned": (days[codes[0]] + pd.Timedelta(hours=20)).tz_localize("America/New_York"),
            "dates": pd.Categorical(days[codes[1]]),
            "texts": days.strftime("%Y-%m-%d")[codes[2]],
            "periods": days.to_period("D")[codes[3]],
            "clocks": [time(hour) for hour in codes[4]],
            "spaced": np.array([" a", "a", "B", "b "])[codes[5]],
            "bins": pd.cut(codes[6], 4),
            "numbers": np.array(["1.5", "2.5", "?", "4"])[codes[7]],
        }
    )
