import numpy as np
import pandas as pd
import pytest
from cohorts import ASYMPTOTIC, METHODS, Cohort, cohort
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2

import censel

RANKED = ["gehan", "kendall", "logrank", "buckley-james"]


@pytest.mark.parametrize("method", RANKED)
def test_one_covariates_interval_is_the_span_of_an_accepted_grid(method):
    fit = cohort(0, 40, 1).fit(method)
    grid = fit.coef + fit.std_err * np.linspace(-5, 5, 2001)
    curve = fit.profile(0, values=grid, **ASYMPTOTIC)
    accepted = grid[curve.statistic <= chi2.ppf(0.95, 1)]
    assert_allclose(curve.interval, accepted[[0, -1]], atol=0.01 * np.ptp(accepted))


@pytest.mark.parametrize("method", [*RANKED, "median"])
def test_profile_ends_against_a_grid_over_the_nuisance_parameter(method):
    """Beyond an end no value of the nuisance is accepted, and within it one is."""
    terms = ["x0", "Intercept" if method == "median" else "x1"]
    fit = cohort(1, 100, 1 if method == "median" else 2).fit(method)
    how = {"statistic": "adjusted-el" if method == "median" else None} | ASYMPTOTIC
    low, high = fit.conf_int(terms="x0", **how)[0]
    centre = fit.intercept if method == "median" else fit.coef[1]
    grid = centre + fit.std_err[-1] * np.linspace(-2.5, 2.5, 201)

    def lowest(value):
        return min(fit.test([value, other], terms=terms, **how).statistic for other in grid)

    for end, outward in ((low, low - high), (high, high - low)):
        assert lowest(end - 0.015 * outward) <= chi2.ppf(0.95, 1) < lowest(end + 0.015 * outward)


@pytest.mark.parametrize("method", ["koul", "leurgans", "stute"])
def test_smooth_profiles_against_a_general_optimiser(method):
    fit = cohort(2).fit(method)
    value = fit.coef[0] + 2 * fit.std_err[0]

    def joint(nuisance):
        return fit.test([value, *nuisance], terms=[0, 1, "Intercept"], **ASYMPTOTIC).statistic

    start = [fit.coef[1], fit.intercept]
    best = minimize(joint, start, method="Nelder-Mead", options={"fatol": 1e-8})
    assert_allclose(fit.test(value, terms=0, **ASYMPTOTIC).statistic, best.fun, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_contrast_of_one_slope_is_that_slope_rescaled(method):
    fit = cohort(3).fit(method)
    ends = fit.conf_int(terms="x1", **ASYMPTOTIC)
    scaled = fit.conf_int(contrast=[[0, 1], [0, -3]], **ASYMPTOTIC)
    assert_allclose(scaled, [ends[0], -3 * ends[0, ::-1]], atol=0.01 * np.ptp(ends))


@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("kendall", "median")])
def test_a_contrast_is_a_slope_of_the_reparametrised_model(method):
    """Kendall's signs and the median's weights are taken column by column, so they differ."""
    data = cohort(4, 120)
    other = data.but(x=data.x @ [[1, 1], [0, 1]]).fit(method)  # slopes b0 - b1 and b1
    expected = other.conf_int(terms=0, **ASYMPTOTIC)
    found = data.fit(method).conf_int(contrast=[1, -1], **ASYMPTOTIC)
    assert_allclose(found, expected, atol=0.01 * np.ptp(expected))


@pytest.mark.parametrize("method", METHODS)
def test_contrasts_of_full_rank_are_the_joint_test(method):
    fit, contrast = cohort(3).fit(method), np.array([[1, -1], [2, 1]])
    value = fit.coef + fit.std_err
    found = fit.test(contrast @ value, contrast=contrast, **ASYMPTOTIC)
    expected = fit.test(value, **ASYMPTOTIC)
    assert found.df == 2
    assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue], 1e-5)
    with pytest.raises(ValueError, match="linearly dependent"):
        fit.test(0, contrast=[[1, -1], [-2, 2]])


@pytest.mark.parametrize("method", METHODS)
def test_wald_is_the_quadratic_form_in_cov(method):
    fit, contrast = cohort(3, p=3).fit(method), np.array([[1, -1, 0], [0, 2, 1]])
    gap = contrast @ fit.coef - 0.1
    expected = gap @ np.linalg.solve(contrast @ fit.cov @ contrast.T, gap)
    assert_allclose(fit.test(0.1, contrast=contrast, statistic="wald").statistic, expected)
    half = np.sqrt(chi2.ppf(0.9, 1)) * fit.std_err
    assert_allclose(fit.conf_int(level=0.9, statistic="wald").T, [fit.coef - half, fit.coef + half])


def test_a_region_holds_the_joint_tests_and_fits_inside_its_grid():
    fit = cohort(5).fit("gehan")
    region = fit.region(n_points=9, **ASYMPTOTIC)
    expected = [[fit.test([a, b], **ASYMPTOTIC).statistic for a in region.x] for b in region.y]
    assert_allclose(region.statistic, expected)
    inside = region.statistic <= chi2.ppf(0.95, 2)
    assert inside.sum() == inside[1:-1, 1:-1].sum() > 0


def test_an_end_that_does_not_exist_is_infinite():
    # The score is bounded, and with so few subjects it stays below this level's cut-off.
    fit = cohort(0, 8, 1, censoring=100).fit("gehan")
    assert max(fit.test(b, statistic="score").statistic for b in (-1e6, 1e6)) < chi2.ppf(0.99, 1)
    with pytest.warns(censel.IntervalWarning, match="infinite end"):
        assert fit.conf_int(level=0.99, statistic="score").tolist() == [[-np.inf, np.inf]]


def test_a_hypothesis_outside_the_hull_has_an_infinite_statistic():
    result = cohort(0, 20, 1).fit("stute").test([100, 0], terms=["Intercept", 0], **ASYMPTOTIC)
    assert (result.statistic, result.pvalue) == (np.inf, 0)


@pytest.mark.parametrize("method", ["gehan", "kendall", "logrank"])
def test_a_jump_across_zero_leaves_a_point_or_nothing(method):
    def two_times(first, second):
        counts = [first, 300 - first, second, 300 - second]
        x, time = np.repeat([0.0, 0, 1, 1], counts), np.repeat([1.0, 2, 1, 2], counts)
        return Cohort(x, time, np.ones(600)).fit(method, resolution=0)

    unequal, equal = two_times(200, 140), two_times(150, 150)
    assert_allclose([unequal.coef, equal.coef], 0, atol=1e-8)
    assert max(unequal.test(b, **ASYMPTOTIC).pvalue for b in (-1e-4, 0, 1e-4)) < 0.05
    with pytest.warns(censel.IntervalWarning, match="is empty"):
        assert np.isnan(unequal.conf_int(**ASYMPTOTIC)).all()
    with pytest.warns(censel.IntervalWarning, match="single point"):
        assert_allclose(equal.conf_int(**ASYMPTOTIC), 0, atol=1e-8)


def test_labelled_contrasts_and_values_are_read_by_name():
    fit = cohort(0, p=3).fit("gehan")
    expected = fit.test(0.1, contrast=[[1, 0, -2]], **ASYMPTOTIC)
    weights = {"x2": -2, "x0": 1}
    for contrast in (weights, pd.Series(weights), pd.DataFrame([weights]), pd.Series([1, 0, -2])):
        assert fit.test(0.1, contrast=contrast, **ASYMPTOTIC) == expected
    values = pd.Series([0.1, 0.2, 0.3], fit.names)
    assert fit.test(values[::-1], **ASYMPTOTIC) == fit.test([0.1, 0.2, 0.3], **ASYMPTOTIC)
    with pytest.raises(ValueError, match="Unknown coefficient 'x3'"):
        fit.conf_int(contrast={"x3": 1})
    with pytest.raises(ValueError, match="value is labelled"):
        fit.test(values[:1])


def test_a_small_effect_captured_at_zero_by_ties_is_called_a_point():
    data = censel.simulate.SCENARIOS["churn"].sample(20_000, rng=0)
    shuffled = np.random.default_rng(1).permutation(data["X"])
    fit = censel.fit(shuffled, np.ceil(data["time"]), data["event"], resolution=0)
    with pytest.warns(censel.IntervalWarning, match="single point.*resolution="):
        assert_allclose(fit.conf_int(), 0, atol=1e-7)
