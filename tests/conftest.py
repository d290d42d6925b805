import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture
def real_data():
    if "SK_SNSPP_DATA" not in os.environ:
        pytest.skip("SK_SNSPP_DATA is not set")
    from benchmarks.data import read

    return read
