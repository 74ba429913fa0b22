"""A group without events, whose coefficient is infinite."""

import numpy as np
import pytest
from cohorts import ASYMPTOTIC, METHODS, cohort
from numpy.testing import assert_allclose, assert_array_equal

import censel

pytestmark = pytest.mark.parametrize("method", METHODS)
LEVEL = np.arange(90) % 9 // 4  # 40, 40 and 10 subjects
DATA = cohort(0, 90, 1)
DATA = DATA.but(event=DATA.event * (LEVEL != 2))


def fit_with(method, *indicators):
    with pytest.warns(censel.InfiniteEstimateWarning, match="no events among the 10 rows"):
        fit = DATA.but(x=np.column_stack([DATA.x, *indicators])).fit(method)
    assert not fit.converged
    assert fit.n_events == DATA.event.sum()
    return fit


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("calibration", ["asymptotic", "auto"])
def test_a_binary_covariate(method, sign, calibration):
    fit = fit_with(method, (LEVEL == 2) == (sign > 0))
    rest = DATA.take(LEVEL != 2).fit(method)
    assert_allclose(fit.coef, [rest.coef[0], sign * np.inf], rtol=1e-7)
    assert_allclose(fit.std_err, [rest.std_err[0], np.inf], rtol=1e-5)
    with pytest.warns(censel.IntervalWarning, match="'x1'"):
        finite, infinite = fit.conf_int(calibration=calibration, n_resamples=99)
    assert finite[0] < fit.coef[0] < finite[1]
    assert infinite[int(sign > 0)] == sign * np.inf
    # The median's rows for such a group rest on one subject, whom a third of resamples lack.
    assert np.isfinite(infinite[int(sign < 0)]) or (method, calibration) == ("median", "auto")
    assert fit.test(sign * 1e3, terms="x1", **ASYMPTOTIC).pvalue == 1


def test_a_factors_baseline_leaves_the_contrast_of_the_other_levels_finite(method):
    fit = fit_with(method, LEVEL == 0, LEVEL == 1)
    rest = DATA.but(x=np.column_stack([DATA.x, LEVEL == 1])).take(LEVEL != 2).fit(method)
    assert_array_equal(fit.coef[1:], -np.inf)
    assert_allclose(fit.coef[0], rest.coef[0], atol=0.25 * rest.std_err[0])
    found = fit.conf_int(contrast=[0, -1, 1], **ASYMPTOTIC)
    expected = rest.conf_int(terms="x1", **ASYMPTOTIC)
    # The median's weights, and so its results, depend on which level is the baseline.
    assert_allclose(found, expected, atol=(0.25 if method == "median" else 0.02) * np.ptp(expected))
    with pytest.warns(censel.IntervalWarning):
        ends = fit.conf_int(terms=["x1", "x2"], **ASYMPTOTIC)
    assert_array_equal(ends[:, 0], -np.inf)
    assert np.isfinite(ends[:, 1]).all()
