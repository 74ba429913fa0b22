"""A counted row is so many identical subjects, for every method."""

import tracemalloc
from functools import cache

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest
from cohorts import (
    ASYMPTOTIC,
    FOR_DESIGNS,
    METHODS,
    PAIRS,
    RESAMPLED,
    STUDIES,
    Cohort,
    assert_same_fit,
    cohort,
    study,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import censel

every_method = pytest.mark.parametrize("method", METHODS)
DATA = cohort(0, 45, binary=1)
COUNTS = 1 + np.arange(45) ** 2 % 5 + 11 * (np.arange(45) == 7)
ROWS = np.random.default_rng(0).permutation(np.repeat(np.arange(45), COUNTS))


@cache
def both_fits(method, rounded):
    data = DATA.in_months().using(rounding="up", censored_at="within")
    if not rounded:
        data = DATA.using(resolution=0)
    return data.fit(method, counts=COUNTS), data.take(ROWS).fit(method)


@pytest.mark.parametrize(("method", "statistic"), PAIRS)
@pytest.mark.parametrize("rounded", [False, True])
def test_counts_equal_repeated_rows(method, statistic, rounded):
    fits = both_fits(method, rounded)
    assert_same_fit(*fits, statistic=statistic, **ASYMPTOTIC)
    if statistic in RESAMPLED:
        assert_same_fit(*fits, statistic=statistic, calibration="bootstrap")


@every_method
@pytest.mark.parametrize("rounded", [False, True])
def test_a_counted_rows_residuals_and_predictions_are_those_of_each_copy(method, rounded):
    counted, repeated = both_fits(method, rounded)
    assert (counted.n_obs, counted.n_events) == (COUNTS.sum(), COUNTS @ DATA.event)
    assert_array_equal(counted.residuals().values[ROWS], repeated.residuals().values)
    assert_array_equal(counted.residuals().martingale[ROWS], repeated.residuals().martingale)
    assert_array_equal(counted.influence()[ROWS], repeated.influence())
    assert_array_equal(counted.predict(DATA.x), repeated.predict(DATA.x))


@pytest.mark.parametrize(("method", "statistic"), PAIRS)
def test_counts_equal_rows_too_unlike_to_be_merged(method, statistic):
    """Identical rows are merged into counts, so these differ in the last digits of a covariate."""
    counted = both_fits(method, False)[0]
    data = DATA.take(ROWS).using(resolution=0)
    data.x[:, 0] += 2e-16 * np.arange(len(ROWS))
    apart = data.fit(method)
    assert apart._model.sample.n > 2 * counted._model.sample.n
    assert_allclose((apart.coef - counted.coef) / counted.std_err, 0, atol=0.3)
    if statistic != "wald" and (method, statistic) != ("median", "score"):  # these use the estimate
        how = {"value": counted.coef + counted.std_err, "statistic": statistic} | ASYMPTOTIC
        if method == "median" or (method, statistic) == ("buckley-james", "censored-el"):
            how |= {"value": [counted.intercept, *how["value"]], "terms": ["Intercept", 0, 1]}
        assert_allclose(apart.test(**how).statistic, counted.test(**how).statistic, rtol=1e-6)


@pytest.mark.parametrize("method", FOR_DESIGNS)
@pytest.mark.parametrize("name", STUDIES)
def test_counts_equal_repeated_subjects_under_each_design(method, name):
    data = study(name, n=90)
    subject = data.options.get("subject", np.arange(len(data.time)))
    counts = 1 + subject % 3
    repeated = data.take(np.repeat(np.arange(len(counts)), counts))
    if "subject" in data.options:
        copy = np.concatenate([np.arange(count) for count in counts])
        repeated = repeated.using(subject=3 * repeated.options["subject"] + copy)
    fits = data.fit(method, counts=counts, resolution=0), repeated.fit(method, resolution=0)
    if "subject" in data.options:  # whose copies are not merged, so that the searches differ
        how = {"value": fits[0].coef + fits[0].std_err} | ASYMPTOTIC
        assert_allclose(*(fit.test(**how).statistic for fit in fits), rtol=1e-8)
        assert_allclose((fits[0].coef - fits[1].coef) / fits[0].std_err, 0, atol=0.3)
    else:
        assert_same_fit(*fits)


@every_method
def test_counts_of_one_change_nothing_and_of_zero_leave_rows_out(method):
    assert_same_fit(DATA.fit(method, counts=np.ones(45)), DATA.fit(method))
    kept = np.arange(45) % 9 > 0
    fit = DATA.fit(method, counts=kept.astype(int))
    assert_same_fit(fit, DATA.take(kept).fit(method))
    assert_array_equal(fit.residuals().rows, np.flatnonzero(kept))


@pytest.mark.parametrize("method", ["koul", "leurgans", "stute", "buckley-james"])
def test_counts_with_a_methods_own_options(method):
    data = DATA.using(resolution=0, censoring_strata=DATA.x[:, 1])
    if method == "buckley-james":  # a mean that the counted subjects bear out
        data = DATA.using(resolution=0, auxiliary=DATA.x[:, :1] - DATA.x[ROWS, 0].mean() + 0.02)
    assert_same_fit(data.fit(method, counts=COUNTS), data.take(ROWS).fit(method))


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    """Customers in three Parquet files: every row, and the database's table of counts."""
    folder, rng, n = tmp_path_factory.mktemp("customers"), np.random.default_rng(0), 8000
    for part in range(3):
        annual, region = rng.integers(2, size=n), rng.choice(["east", "north", "west"], n)
        stay = np.exp(2.3 + 0.4 * annual - 0.2 * (region == "west") + 0.9 * rng.normal(size=n))
        watched = rng.uniform(0, 36, n)
        columns = {"months": np.ceil(np.minimum(stay, watched)).astype(int), "left": stay < watched}
        table = pa.table(columns | {"annual": annual, "region": region})
        parquet.write_table(table, folder / f"{part}.parquet")
    with duckdb.connect(config={"threads": 1}) as database:
        database.read_parquet(str(folder / "*.parquet")).create_view("customers")
        grouped = database.sql("SELECT *, count(*) AS n FROM customers GROUP BY ALL")
        yield parquet.read_table(folder), grouped


@every_method
def test_a_group_by_over_parquet_files_gives_the_fit_to_all_their_rows(warehouse, method):
    rows, grouped = warehouse
    assert len(grouped) <= 36 * 2 * 2 * 3
    for resolution in (0, "auto"):
        how = {"method": method, "resolution": resolution}
        how["censored_at"] = "within" if resolution else None
        counted = censel.fit(
            "Surv(months, left) ~ annual + region", data=grouped, counts="n", **how
        )
        whole = censel.fit("Surv(months, left) ~ annual + region", data=rows, **how)
        assert (counted.n_obs, counted.resolution) == (24_000, resolution == "auto")
        assert_array_equal(counted.coef, whole.coef)
        assert_array_equal(counted.cov, whole.cov)
    assert_array_equal(counted.conf_int(terms="annual"), whole.conf_int(terms="annual"))


def census(subjects):
    """Months rounded up, with each cell's count drawn from its exact probability."""
    x = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], float)
    month = np.arange(1.0, 201)
    fine = (np.arange(200 * 50) + 0.5) / 50
    z = (np.log(fine) - 2 - (x @ [0.3, -0.2])[:, None]) / 0.6
    events = norm.pdf(z) / (0.6 * fine) * np.exp(-fine / 60)
    censored = norm.sf(z) * np.exp(-fine / 60) / 60
    shares = np.array([events, censored]).reshape(2, 4, 200, 50).sum(axis=-1).ravel()
    counts = np.random.default_rng(0).multinomial(subjects, shares / shares.sum())
    event, cell, at = np.indices((2, 4, 200)).reshape(3, -1)
    return Cohort(x[cell], month[at], 1 - event, {"counts": counts, "censored_at": "within"})


@every_method
def test_a_table_that_counts_a_billion_subjects(method):
    data = census(10**9)
    tracemalloc.start()
    try:
        fit = data.fit(method)
        ends = fit.conf_int()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (250e6 if method == "median" else 60e6)  # its steps need more rows to spread over
    assert (fit.n_obs, fit.resolution, fit.rounding, fit.converged) == (10**9, 1, "up", True)
    assert_allclose(fit.coef, [0.3, -0.2], atol=2e-3)
    assert_allclose(fit.std_err, 2 * 0.6 / 10**4.5, rtol=1.5 if method == "koul" else 0.6)
    assert_allclose(
        (ends - fit.coef[:, None]) / fit.std_err[:, None], [[-1.96, 1.96]] * 2, atol=0.5
    )


@pytest.mark.parametrize("unused", [[], [3]])
def test_influence_has_a_row_for_each_fitted_input_row_and_is_that_of_one_subject(unused):
    motors = censel.datasets.load_motors(as_frame=True)
    motors.loc[unused, "count"] = 0
    arguments = "celsius", "hours", "event"
    counted = censel.fit(*arguments, data=motors, counts="count", resolution=0)
    repeated = censel.fit(
        *arguments, data=motors.loc[motors.index.repeat(motors["count"])], resolution=0
    )
    counts = motors["count"].drop(unused)
    assert len(counted.influence()) == len(counts) < counted.n_obs
    assert_allclose(counted.influence().repeat(counts, axis=0), repeated.influence())
