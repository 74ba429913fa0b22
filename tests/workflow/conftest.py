import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import censel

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


@pytest.fixture(scope="session")
def python_command():
    """The command that runs some code in a new interpreter, on the censel under test."""

    def command(code):
        home = f"import sys; sys.path.append({str(Path(censel.__file__).parents[1])!r})\n"
        return [sys.executable, "-P", "-c", home + textwrap.dedent(code)]

    return command


@pytest.fixture(scope="session")
def run_python(python_command):
    """Run code in a new interpreter, and return the lines that it prints."""

    def run(code):
        done = subprocess.run(python_command(code), capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run
