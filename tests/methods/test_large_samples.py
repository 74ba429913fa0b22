"""Samples large enough to start from a subsample, and to use threads."""

import numpy as np
import pytest
from cohorts import ASYMPTOTIC, METHODS, cohort
from numpy.testing import assert_allclose, assert_array_equal

from censel._inference.linear import mean_at
from censel._sample import records

DATA = cohort(0, 25_000, binary=1)
ITERATIVE = ["gehan", "kendall", "logrank", "buckley-james", "median"]


@pytest.mark.parametrize("method", ITERATIVE)
def test_the_equations_are_solved(method):
    fit = DATA.fit(method)
    terms = ["Intercept", 0, 1][method != "median" :]
    value = np.r_[fit.intercept, fit.coef][method != "median" :]
    assert fit.converged
    assert fit.test(value, terms=terms, statistic="score").statistic < 0.1**2
    assert (np.abs(fit.coef - 0.5) < 3.5 * fit.std_err).all()
    assert_allclose(fit.residuals().values, DATA.y - fit.intercept - DATA.x @ fit.coef, atol=1e-12)
    ends = fit.conf_int()
    pvalues = [fit.test(end, terms=j).pvalue for j in range(2) for end in ends[j]]
    # The median's U strays from a plane by about n^(-1/4), and the others' by n^(-1/2).
    assert_allclose(pvalues, 0.05, atol=0.015 if method == "median" else 0.001)
    if method != "median":
        wald = fit.coef[:, None] + 1.96 * fit.std_err[:, None] * [-1, 1]
        assert (np.abs(ends - wald) < 0.1 * fit.std_err[:, None]).all()


@pytest.mark.parametrize("tied", [False, True])
def test_gehans_minimum_is_within_a_thousandth_of_a_standard_error(tied):
    data = DATA.but(x=DATA.x.round()).tied() if tied else DATA
    fit = data.fit("gehan")

    def loss(slopes):
        e = data.y - data.x @ slopes
        order = e.argsort()
        spanning = data.event[order].cumsum()[:-1] * np.arange(len(e) - 1, 0, -1)
        return np.sum(np.diff(e[order]) * spanning)

    # The loss is convex, so a ring of higher values encloses its minimum.
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = 1e-3 * fit.std_err * np.column_stack([np.cos(angles), np.sin(angles)])
    assert min(loss(fit.coef + step) for step in ring) >= loss(fit.coef)


@pytest.mark.parametrize("method", ITERATIVE)
def test_merging_identical_subjects_changes_no_statistic(method, monkeypatch):
    data = DATA.take(slice(4000)).tied()
    data = data.but(x=data.x.round())
    merged = data.fit(method)
    assert merged._model.sample.n < 2000
    terms = ["Intercept", 0, 1][method != "median" :]
    value = np.r_[merged.intercept, merged.coef + merged.std_err / 3][method != "median" :]
    found = [
        merged.test(value, terms=terms, **how)
        for how in (ASYMPTOTIC, {"calibration": "bootstrap", "n_resamples": 9})
    ]
    influence = merged.influence()
    monkeypatch.setattr(records, "repeats", lambda time, *_: np.zeros(len(time), bool))
    plain = data.fit(method)
    assert plain._model.sample.n == 4000
    assert (np.abs(plain.coef - merged.coef) < 0.05 * plain.std_err).all()
    assert_allclose(influence, plain.influence(), atol=0.05 * np.abs(influence).max())
    expected = plain.test(value, terms=terms, **ASYMPTOTIC).statistic
    assert_allclose([result.statistic for result in found], expected, rtol=1e-8)


def test_the_slope_of_buckley_and_james_equations_with_their_intercept():
    fit = DATA.fit("buckley-james")
    test = fit._model.test_statistic("censored-el")
    linear, rows = test.linear, test.kernel(test.sample)
    for step in 4 * linear.cov_factor.T:
        rise = (mean_at(rows, linear.point + step) - mean_at(rows, linear.point - step)) / 2
        assert_allclose(linear.whitener @ rise, linear.whitener @ linear.slope @ step, atol=0.1)
    for end in fit.conf_int(terms="Intercept", statistic="censored-el")[0]:
        pvalue = fit.test(end, terms="Intercept", statistic="censored-el").pvalue
        assert pvalue == pytest.approx(0.05, abs=0.001)


@pytest.mark.parametrize("method", METHODS)
def test_neither_workers_nor_row_order_change_a_bit(method):
    one, two = DATA.fit(method, workers=1), DATA.take(slice(None, None, -1)).fit(method, workers=2)
    assert_array_equal(one.coef, two.coef)
    assert_array_equal(one.cov, two.cov)
    assert_array_equal(one.conf_int(**ASYMPTOTIC), two.conf_int(**ASYMPTOTIC))
    how = {"calibration": "bootstrap", "n_resamples": 25}
    assert one.test(0.5, **how) == two.test(0.5, **how)
