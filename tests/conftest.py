import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# `python -m pytest` puts the clone first on the path. Unless its kernels were compiled in place,
# test the installed package instead.
ROOT = Path(__file__).resolve().parents[1]
if not any(p.suffix in (".so", ".pyd") for p in (ROOT / "censel" / "_core").glob("dense.*")):
    sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT]

import censel  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The papers' own data sets break the least-squares methods' assumptions, and are fitted all
    over. That warning has its own tests, and the docs must not raise it unasked."""
    for item in items:
        if item.path.name not in (
            "test_assumptions.py",
            "test_docs.py",
            "test_consistent_results.py",
        ):
            item.add_marker(pytest.mark.filterwarnings("ignore::censel.AssumptionWarning"))


# Data and fits that the tests of several packages share

METHODS = ("gehan", "kendall", "logrank", "buckley-james", "koul", "leurgans", "stute", "median")


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="session")
def draw():
    """Simulate (x, time, event) with the slopes 1 and -0.5 and about a quarter censored."""

    def draw(n, seed=0):
        rng = np.random.default_rng(seed)
        x = np.column_stack([rng.normal(0, 0.5, n), rng.integers(0, 2, n)])
        failure = np.exp(x @ [1.0, -0.5] + rng.normal(0, 0.5, n))
        censoring = rng.exponential(3.5, n)
        return x, np.minimum(failure, censoring), failure <= censoring

    return draw


@pytest.fixture
def marrow():
    return censel.datasets.load_bone_marrow()


@pytest.fixture(scope="session")
def marrow_fit():
    data = censel.datasets.load_bone_marrow()
    return censel.fit("Surv(days, event) ~ C(group) + fab + age_product", data=data)


@pytest.fixture(scope="session")
def separated(draw):
    """Data in which no subject with x1 = 1 has an event."""
    x, time, event = draw(80)
    return x, time, event & (x[:, 1] == 0)


@pytest.fixture(scope="session")
def infinite_fit(separated):
    with pytest.warns(censel.InfiniteEstimateWarning):
        return censel.fit(*separated)


@pytest.fixture(scope="session")
def short_follow_up(draw):
    """Data whose follow-up ends long before the median of any subject."""
    x, time, _ = draw(200)
    time = time * np.exp(-0.9 * x @ [1.0, -0.5])
    end = np.quantile(time, 0.2)
    return x, np.minimum(time, end), time < end
