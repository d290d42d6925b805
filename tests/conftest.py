import gc
import os

import joblib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from sk_snspp._engine.routing import ROUTING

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
# In xdist's workers, which inherit this, idle BLAS threads must not spin on each other's cores.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # A cluster of processes takes seconds to start, and more to import the package.
    for item in items:
        scheduler = item.callspec.params.get("_scheduler") if hasattr(item, "callspec") else None
        if scheduler == "cluster" or "cluster" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    # Or every full garbage collection goes through all the imported libraries.
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _share_of_the_cores(request):
    """Keep xdist's workers off each other's cores; the checked build threads every test."""
    n_workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    is_checked = "SK_SNSPP_BOUNDSCHECK" in os.environ
    if n_workers == 1 or is_checked or request.node.get_closest_marker("all_cores"):
        yield
    else:
        with threadpool_limits(max(joblib.cpu_count() // n_workers, 1)):
            yield


@pytest.fixture
def real_data(monkeypatch):
    if "SK_SNSPP_DATA" not in os.environ:
        pytest.skip("SK_SNSPP_DATA is not set")
    from benchmarks import data, problems

    def read(name):
        if not (data.folder() / f"{name}.npz").exists():
            pytest.skip(f"{name}.npz is not in the data folder")
        return data.read(name)

    monkeypatch.setattr(problems, "read", read)
    return read


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Even without a dashboard a scheduler opens its default port, which two files cannot share.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def _scheduler(request):
    if request.param == "cluster":
        request.getfixturevalue("client")


@pytest.fixture
def force(monkeypatch):
    """Return a function that sets fields of the engine's `Routing` for one test."""

    def set_fields(**fields):
        for name, value in fields.items():
            monkeypatch.setattr(ROUTING, name, value)

    return set_fields
