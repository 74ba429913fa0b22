"""What a study counts, against fits made one by one and against known results."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel
from censel.simulate import DESIGNS, Design, study
from censel.simulate._analysis import SampleResult
from censel.simulate._replicate import replicate
from censel.simulate._tally import median_with_error, tally

QUICK = {"calibration": "asymptotic"}
TWO_SLOPES = Design(
    coef=[0.3, 0],
    intercept=1,
    covariates=lambda rng, n: rng.normal(size=(n, 2)),
    errors=lambda rng, x: rng.normal(size=len(x)),
    censoring=lambda rng, x, c: c + 2 * rng.normal(size=len(x)),
)


def samples(design, *, n, censoring, count, rng):
    """Draw the samples that `study` draws from this ``rng``."""
    seed = int(np.random.default_rng(rng).integers(2**63))
    return replicate(
        lambda *data: data, design, n=n, n_samples=count, seed=seed, censoring=censoring
    )


def test_a_study_equals_its_fits_made_one_by_one():
    result = study(
        TWO_SLOPES, n=60, n_samples=30, level=0.7, method="buckley-james", rng=1, **QUICK
    )
    data = samples(TWO_SLOPES, n=60, censoring=0.3, count=30, rng=1)
    fits = [censel.fit(*sample, method="buckley-james") for sample in data]
    ends = np.array([fit.conf_int(level=0.7, **QUICK) for fit in fits])
    low, high = ends[..., 0], ends[..., 1]
    assert result.names == ("x0", "x1")
    assert_array_equal(result.estimates, [fit.coef for fit in fits])
    assert_array_equal(result.intervals, ends)
    assert_array_equal(
        result.coverage, ((low <= TWO_SLOPES.coef) & (high >= TWO_SLOPES.coef)).mean(axis=0)
    )
    assert_allclose(result.power, 1 - ((low <= 0) & (high >= 0)).mean(axis=0))
    assert_array_equal(result.median_width, np.median(high - low, axis=0))
    assert result.censored == pytest.approx(np.mean([~event for *_, event in data]))
    table = result.to_pandas()
    assert list(table.index) == ["x0", "x1"]
    assert_array_equal(table["power_se"], result.power_se)
    assert f"x1  {result.coverage[1]:.3f} ({result.coverage_se[1]:.3f})" in repr(result)


def test_a_joint_study_tests_the_truth_and_zero():
    terms = ["Intercept", "x0"]
    design = replace(TWO_SLOPES, intercept=0.1)
    result = study(
        design,
        n=60,
        n_samples=20,
        method="stute",
        level=0.6,
        terms=terms,
        joint=True,
        rng=2,
    )
    data = samples(design, n=60, censoring=0.3, count=20, rng=2)
    fits = [censel.fit(*sample, method="stute") for sample in data]
    at_truth = np.array([fit.test([0.1, 0.3], terms=terms).pvalue for fit in fits])
    at_zero = np.array([fit.test(0, terms=terms).pvalue for fit in fits])
    assert result.names == ("Intercept, x0",)
    assert result.coverage[0] == (at_truth > 0.4).mean()
    assert result.power[0] == (at_zero <= 0.4).mean()
    assert np.isnan(result.median_width[0])
    assert result.n_empty[0] == 0


def test_fit_options_reach_the_fit():
    options = {"quantile": 0.3}
    result = study("fang-A", n=80, n_samples=1, method="median", fit_options=options, rng=3)
    (data,) = samples(DESIGNS["fang-A"], n=80, censoring=0.3, count=1, rng=3)
    assert_array_equal(result.estimates[0], censel.fit(*data, method="median", **options).coef)


def test_failed_fits_count_against_coverage():
    result = study("fang-B", n=10, censoring=0.75, n_samples=100, rng=4, **QUICK)
    data = samples(DESIGNS["fang-B"], n=10, censoring=0.75, count=100, rng=4)
    hopeless = np.array([len(set(x[event, 0])) < 2 for x, _, event in data])
    failed = np.isnan(result.estimates[:, 0])
    assert 20 < hopeless.sum() < 80
    assert failed[hopeless].all()
    assert set(result.failures) == {"refused", "infinite"}
    assert result.n_failed == sum(result.failures.values()) == failed.sum()
    low, high = result.intervals[~failed, 0].T
    assert result.coverage[0] == np.sum((low <= 1) & (high >= 1)) / 100


def test_the_tally_of_five_samples():
    def with_interval(low, high):
        return SampleResult(
            n_subjects=10,
            n_censored=2,
            estimate=1.0,
            interval=np.array([[low, high]]),
            covers=low <= 1 <= high,
            rejects=low > 0,
        )

    results = [
        with_interval(0.5, 1.5),
        with_interval(2, 5),
        with_interval(-np.inf, 2),
        with_interval(np.nan, np.nan),
        SampleResult(n_subjects=10, n_censored=7, failure="unsolved"),
    ]
    result = tally(results, terms=["x0"], n_slopes=1, joint=False)
    assert (result.coverage[0], result.power[0], result.failure_rate) == (0.4, 0.4, 0.2)
    assert_allclose([result.coverage_se[0], result.power_se[0]], np.sqrt(0.4 * 0.6 / 5))
    assert result.failure_rate_se == pytest.approx(np.sqrt(0.2 * 0.8 / 5))
    assert (result.median_width[0], result.n_infinite[0], result.n_empty[0]) == (3, 1, 1)
    assert result.failures == {"unsolved": 1}
    assert result.censored == pytest.approx(0.3)


def test_a_study_in_which_every_fit_fails():
    result = study("fang-A", n=3, censoring=0.999, n_samples=5)
    assert (result.coverage[0], result.power[0], result.failure_rate) == (0, 0, 1)
    assert np.isnan(result.median_width[0])
    assert "5 failed fits" in repr(result)


def test_the_standard_error_of_a_median_matches_its_standard_deviation():
    values = np.random.default_rng(5).exponential(size=(1000, 900))
    medians, errors = np.array([median_with_error(row) for row in values]).T
    assert errors.mean() == pytest.approx(medians.std(), rel=0.1)


def test_the_seed_alone_decides_each_sample():
    def estimates(count, **seed):
        return study("fang-A", n=30, n_samples=count, **seed, **QUICK).estimates[:, 0]

    assert_array_equal(estimates(4), estimates(6)[:4])
    assert_array_equal(estimates(4, rng=7), estimates(4, rng=np.random.SeedSequence(7)))
    assert len({*estimates(4, rng=7), *estimates(4, rng=8)}) == 8


@pytest.mark.parametrize(
    ("design", "options", "coverage"),
    [
        ("fang-A", {"n": 50}, 0.95),
        ("bouadoumou-1", {"n": 50, "method": "buckley-james"}, 0.95),
        # Fang et al., Table 1: unequal variances break the published interval.
        ("fang-E", {"n": 100, "method": "buckley-james", "statistic": "elee"}, 0.86),
        # The same table: so does censoring that depends on x, for synthetic data.
        ("fang-D", {"n": 500, "method": "koul", "statistic": "elsd"}, 0.51),
    ],
)
def test_a_slice_of_the_coverage_study(design, options, coverage):
    result = study(design, censoring=0.3, n_samples=400, **options)
    assert abs(result.coverage[0] - coverage) < 3 * np.sqrt(coverage * (1 - coverage) / 400)
    assert result.n_infinite[0] == 0


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"design": "fang-F"}, ValueError, "Unknown design 'fang-F'"),
        ({"n": 2}, ValueError, "n must be at least 3"),
        ({"n": 50.5}, TypeError, "n must be a whole number"),
        ({"n_samples": 0}, ValueError, "n_samples must be at least 1"),
        ({"n_samples": 10**13}, MemoryError, "this study"),
        ({"censoring": 30}, ValueError, "For 30%, pass 0.3"),
        ({"censoring": 1}, ValueError, "censoring must lie strictly between"),
        ({"level": 95}, ValueError, "For 95%, pass 0.95"),
        ({"method": "cox"}, ValueError, "Unknown method"),
        ({"statistic": "elsd"}, ValueError, "elsd"),
        ({"calibration": "exact"}, ValueError, "Unknown calibration"),
        ({"n_resamples": 0}, ValueError, "n_resamples"),
        ({"terms": "age"}, ValueError, "Unknown term"),
        ({"terms": "Intercept"}, ValueError, "(?i)intercept"),
        ({"fit_options": {"transform": "identity"}}, ValueError, "Unknown fit option"),
        ({"fit_options": {"quantile": 0.3}}, ValueError, "does not support quantile"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"executor": 4}, TypeError, "executor must be a concurrent.futures.Executor"),
    ],
)
def test_a_bad_argument_raises_and_is_not_counted_as_failed_fits(change, error, message):
    with pytest.raises(error, match=message):
        study(**{"design": "fang-A", "n": 50, "n_samples": 2} | change)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("fang-C", {"method": "leurgans"}, "mean of the errors .* is 0.88"),
        ("bouadoumou-1", {"method": "median"}, "0.5 quantile of the errors .* is -0.3[67]"),
        ("fang-A", {"method": "median", "fit_options": {"quantile": 0.25}}, "is -0.3[34]"),
    ],
)
def test_an_intercept_that_the_method_does_not_estimate_is_refused(design, options, message):
    with pytest.raises(ValueError, match=message):
        study(design, n=50, n_samples=2, terms="Intercept", **options)


def test_one_censoring_time_for_all():
    design = replace(DESIGNS["fang-A"], censoring=lambda rng, x, c: c)
    _, time, event = design.sample(4000, censoring=0.3, rng=0)
    assert set(time[~event]) == {time.max()}
    assert_allclose(event.mean(), 0.7, atol=0.03)
