import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# `python -m pytest` puts the clone first on the path. Unless its kernels were compiled in place,
# test the installed package instead.
ROOT = Path(__file__).resolve().parents[1]
if not any(p.suffix in (".so", ".pyd") for p in (ROOT / "censel" / "_core").glob("dense.*")):
    sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT]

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
        if item.path.name not in ("test_assumptions.py", "test_docs.py", "test_one_story.py"):
            item.add_marker(pytest.mark.filterwarnings("ignore::censel.AssumptionWarning"))
