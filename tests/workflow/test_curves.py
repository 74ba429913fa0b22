import numpy as np
import pytest
from numpy.testing import assert_allclose

import censel

ASYMPTOTIC = {"calibration": "asymptotic"}


def test_a_profile_is_the_test_at_each_value(draw, method):
    fit = censel.fit(*draw(80), method=method)
    values = fit.coef[0] + fit.std_err[0] * np.array([-2, 1])
    curve = fit.profile("x0", values=values, level=0.9, **ASYMPTOTIC)
    tests = [fit.test(value, terms="x0", **ASYMPTOTIC).statistic for value in values]
    assert_allclose(curve.statistic, tests)
    assert_allclose(curve.interval, fit.conf_int(terms="x0", level=0.9, **ASYMPTOTIC)[0])
    assert (curve.term, curve.estimate, curve.level) == ("x0", fit.coef[0], 0.9)


def test_the_default_grid_crosses_the_cutoff_at_the_ends(draw):
    curve = censel.fit(*draw(80), method="leurgans").profile(1, **ASYMPTOTIC)
    assert curve.cutoff == pytest.approx(3.841459)
    inside = (curve.interval[0] < curve.values) & (curve.values < curve.interval[1])
    assert not inside[[0, -1]].any()
    assert (inside == (curve.statistic < curve.cutoff)).all()


def test_a_profile_of_the_intercept(draw):
    fit = censel.fit(*draw(80), method="stute")
    curve = fit.profile("Intercept", values=[fit.intercept])
    assert curve.estimate == fit.intercept
    assert curve.statistic[0] == pytest.approx(0, abs=1e-8)


def test_a_wald_region_is_the_ellipse(marrow_fit):
    region = marrow_fit.region(["age_product", "fab"], statistic="wald", n_points=9)
    offsets = np.stack(np.meshgrid(region.x, region.y), axis=-1) - marrow_fit.coef[[3, 2]]
    precision = np.linalg.inv(marrow_fit.cov[np.ix_([3, 2], [3, 2])])
    assert_allclose(region.statistic, ((offsets @ precision) * offsets).sum(axis=-1), atol=1e-9)
    assert region.cutoff == pytest.approx(5.991465)
    assert region.terms == ("age_product", "fab")


def test_a_region_is_the_joint_test_and_lies_within_its_grid(marrow_fit):
    region = marrow_fit.region("C(group)", n_points=7, **ASYMPTOTIC)
    test = marrow_fit.test([region.x[1], region.y[4]], terms="C(group)", **ASYMPTOTIC)
    assert region.statistic[4, 1] == pytest.approx(test.statistic)
    inside = region.statistic <= region.cutoff
    assert 0 < inside[1:-1, 1:-1].sum() == inside.sum()


def test_nothing_is_rejected_towards_an_infinite_estimate(infinite_fit):
    with pytest.warns(censel.IntervalWarning):
        curve = infinite_fit.profile("x1", values=[-1, 100], **ASYMPTOTIC)
    assert curve.estimate == curve.interval[1] == np.inf
    assert curve.statistic[0] > curve.cutoff
    assert curve.statistic[1] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.profile("C(group)"), r"one coefficient.*C\(group\)\[T\.2\]"),
        (lambda fit: fit.profile("fab", values=[]), "values is empty"),
        (lambda fit: fit.profile("fab", values=[np.nan]), "finite"),
        (lambda fit: fit.region(), "exactly two"),
        (lambda fit: fit.region(["fab", "fab"]), "each once"),
        (lambda fit: fit.region([0, 1], n_points=2), "at least 4"),
        (lambda fit: fit.region([0, 1], n_points=10**7), "Not enough memory"),
    ],
)
def test_clear_errors(marrow_fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(marrow_fit)
