import numpy as np
import pytest
from cohorts import ASYMPTOTIC, METHODS, PAIRS, RESAMPLED, cohort
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import censel

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99}
WITH_BOOTSTRAP = [pair for pair in PAIRS if pair[1] in RESAMPLED]


@pytest.mark.parametrize(("method", "statistic"), WITH_BOOTSTRAP)
def test_the_bootstrap_changes_the_distribution_and_not_the_statistic(method, statistic):
    data = cohort(0).in_months()
    fit = data.fit(method)
    shuffled = data.take(np.random.default_rng(0).permutation(60)).fit(method)
    how = {"value": fit.coef[0] + fit.std_err[0], "terms": 0, "statistic": statistic}
    result, plain = fit.test(**how, **BOOTSTRAP), fit.test(**how, **ASYMPTOTIC)
    assert (result.calibration, result.n_resamples) == ("bootstrap", 99)
    assert (plain.calibration, plain.n_resamples, plain.n_infinite) == ("asymptotic", 0, 0)
    assert (result.statistic, result.df) == (plain.statistic, plain.df)
    assert result == fit.test(**how, **BOOTSTRAP) == shuffled.test(**how, **BOOTSTRAP)


@pytest.mark.parametrize(("method", "statistic"), WITH_BOOTSTRAP)
def test_in_a_large_sample_the_two_calibrations_agree(method, statistic):
    fit = cohort(1, 1000, censoring=2.5).fit(method)
    how = {"value": fit.coef[0] + fit.std_err[0], "terms": 0, "statistic": statistic}
    resampled = fit.test(**how, calibration="bootstrap", n_resamples=499)
    expected = fit.test(**how, **ASYMPTOTIC).pvalue
    if method == "median":  # its bootstrap allows for the search over the nuisance parameters
        expected = 2 * norm.sf(norm.isf(expected / 2) + fit.n_events**-0.25)
    assert_allclose(resampled.pvalue, expected, atol=0.08)


def test_a_seed_repeats_the_resamples_and_a_generator_moves_on():
    fit = cohort(0).fit("gehan")

    def cutoff(rng):
        return fit.profile(0, values=[0], rng=rng, **BOOTSTRAP).cutoff

    assert cutoff(1) == cutoff(np.random.SeedSequence(1)) == cutoff(np.random.default_rng(1))
    generator = np.random.default_rng(2)
    assert len({cutoff(None), cutoff(1), cutoff(generator), cutoff(generator)}) == 4
    with pytest.raises(TypeError, match="rng must be"):
        cutoff("seed")


def test_an_interval_does_not_depend_on_which_others_are_asked_for():
    fit = cohort(0, p=3).fit("gehan")
    assert_array_equal(fit.conf_int(**BOOTSTRAP)[1:2], fit.conf_int(terms=1, **BOOTSTRAP))


@pytest.mark.parametrize("count", [1, 19, 200])
def test_n_resamples_sets_the_smallest_pvalue(count):
    result = cohort(0, 200).fit("gehan").test(-1, calibration="bootstrap", n_resamples=count)
    assert (result.n_resamples, result.pvalue) == (count, 1 / (count + 1))


def test_too_few_resamples_for_the_level():
    fit = cohort(0).fit("gehan")
    with pytest.warns(censel.IntervalWarning, match="larger n_resamples"):
        assert np.isinf(fit.conf_int(calibration="bootstrap", n_resamples=9)).all()
    with pytest.raises(ValueError, match="n_resamples must be at least 1"):
        fit.test(n_resamples=0)


def test_infinite_resamples_are_counted_and_count_against_rejection():
    result = cohort(0, 8, 3, censoring=100).fit("gehan").test(50, **BOOTSTRAP)
    assert 0 < result.n_infinite < 99
    assert result.pvalue >= (1 + result.n_infinite) / 100


@pytest.mark.parametrize(
    ("method", "statistic"), [pair for pair in PAIRS if pair not in WITH_BOOTSTRAP]
)
def test_statistics_without_a_bootstrap(method, statistic):
    fit = cohort(0, 30, 1).fit(method)
    with pytest.raises(ValueError, match=f"'{statistic}' has no bootstrap"):
        fit.test(statistic=statistic, calibration="bootstrap")
    assert fit.test(statistic=statistic).calibration == "asymptotic"


@pytest.mark.parametrize("method", METHODS)
def test_auto_gives_the_result_of_the_calibration_that_it_names(method):
    fit = cohort(0, 30, 1).fit(method)
    result = fit.test(0.3)
    assert result == fit.test(0.3, calibration=result.calibration)


def test_auto_gives_a_finite_interval_where_too_many_resamples_are_infinite():
    data = censel.simulate.DESIGNS["fang-A"].sample(50, censoring=0.75, rng=12)
    fit = censel.fit(*data, method="buckley-james")
    with pytest.warns(censel.IntervalWarning, match="resamples had an infinite statistic"):
        assert np.isinf(fit.conf_int(calibration="bootstrap")).all()
    for end in fit.conf_int()[0]:
        assert fit.test(end + 1e-3 * (fit.coef[0] - end)).pvalue > 0.05
        assert fit.test(end - 1e-3 * (fit.coef[0] - end)).pvalue < 0.05
    assert fit.test().n_infinite == fit.test(calibration="bootstrap").n_infinite > 50
