"""Small samples under random combinations of designs, from the fit to its results."""

import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import censel

QUESTIONS = [{"quantile": 0.3}, {"survival_at": 6, "given": 2}, {"mean_to": 9}]


def hard_design(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([12, 25, 60])
    x, z = rng.integers(0, 2, n), rng.normal(size=n).round(rng.choice([0, 3]))
    failure = np.exp(2 + 0.5 * x + 0.3 * z + rng.normal(size=n))
    time = np.minimum(failure, rng.exponential(rng.choice([6, 40]), n))
    designs = {
        "weights": np.exp(rng.normal(size=n)),
        "strata": rng.integers(0, rng.choice([2, n // 2]), n),
        "cluster": rng.integers(0, n // 2, n),
        "entry": time * rng.uniform(size=n),
    }
    options = {name: column for name, column in designs.items() if rng.uniform() < 0.5}
    options["method"] = rng.choice(["gehan", "kendall", "logrank", "buckley-james"]).item()
    return (pd.DataFrame({"x": x, "z": z}), time, time == failure), options


def unless_refused(call, *arguments, **options):
    """The result, or None after an error that censel itself raised."""
    try:
        return call(*arguments, **options)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        own = Path(last.filename).is_relative_to(Path(censel.__file__).parent)
        if own and last.line.startswith("raise"):
            return None
        raise


@pytest.mark.parametrize("first", [*range(0, 250, 50), 600, 1000])
def test_no_foreign_error_or_warning_and_no_interval_without_width(first):
    warnings.simplefilter("ignore", censel.CenselWarning)
    resulted = 0
    for seed in range(first, first + 50):
        data, options = hard_design(seed)
        if (fit := unless_refused(censel.fit, *data, **options)) is None:
            continue
        assert not fit.converged or fit.std_err.min() > 1e-5, seed
        unless_refused(fit.check, n_resamples=19)
        strata = {"strata": options["strata"][:3]} if "strata" in options else {}
        for question in QUESTIONS:
            if found := unless_refused(fit.estimate, data[0][:3], **question, **strata):
                lower, upper = found.conf_int[found.flag == ""].T
                assert (lower < upper).all(), seed
                resulted += len(lower)
    assert resulted > 50


def test_a_covariate_that_varies_only_in_strata_without_events():
    x, event = [0, 0, 1, 1, 1, 0, 1, 0], [1, 1, 1, 1, 0, 0, 0, 0]
    with pytest.raises(ValueError, match="constant within every stratum that has an event"):
        censel.fit(x, [1, 2, 3, 4, 1, 2, 2, 3], event, strata=np.arange(8) // 2)


def test_two_levels_of_clusters_are_refused(marrow):
    with pytest.raises(ValueError, match="only one cluster"):
        censel.fit("Surv(days, event) ~ fab + cluster(group) + cluster(donor_age)", data=marrow)


@pytest.mark.parametrize("method", ["gehan", "logrank"])
def test_tiny_errors_are_not_taken_for_a_want_of_comparisons(method):
    rng = np.random.default_rng(0)
    x, limit = rng.normal(size=200), rng.exponential(3, 200)
    failure = np.exp(0.5 * x + 1e-5 * rng.normal(size=200))
    time = np.minimum(failure, limit)
    fit = censel.fit(x, time, failure < limit, method=method, entry=np.full(200, time.min() / 2))
    assert fit.converged
    assert fit.coef == pytest.approx([0.5], abs=1e-5)
