"""`compare` and `effect`, against tests and intervals on contrasts built by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import censel

WALD = {"statistic": "wald"}


@pytest.fixture(scope="module")
def data():
    frame = censel.datasets.load_bone_marrow(as_frame=True)
    return frame.assign(site=np.where(frame.index % 2, "north", "south"))


def fitted(data, terms, **options):
    return censel.fit(f"Surv(days, event) ~ {terms}", data=data, **options)


@pytest.fixture(scope="module")
def fit(data):
    return fitted(data, "fab * site + log(wait) + C(group)")


@pytest.mark.parametrize("options", [{"n_resamples": 199}, {"calibration": "asymptotic"}, WALD])
def test_compare_is_test_and_conf_int_on_its_contrast(fit, options):
    sites = ["north", "south"]
    result = fit.compare({"fab": 1, "site": sites}, {"fab": 0, "site": sites}, **options)
    for k, contrast in enumerate([{"fab": 1}, {"fab": 1, "fab:site[T.south]": 1}]):
        assert_array_equal(result.conf_int[k], fit.conf_int(contrast=contrast, **options)[0])
        assert result.pvalue[k] == fit.test(0, contrast=contrast, **options).pvalue
        assert_allclose(result.coef[k], sum(fit.coef[fit.names.index(name)] for name in contrast))
    assert result.labels == ("site = north", "site = south")


def test_the_ratio_is_that_of_the_predictions(fit, data):
    a, b = data.iloc[[5, 60, 130]], data.iloc[[5]]
    result = fit.compare(a, b, **WALD)
    assert_allclose(result.time_ratio, fit.predict(a) / fit.predict(b))
    assert_array_equal(result.ratio_conf_int[0], [1, 1])
    assert result.to_pandas().index.equals(a.index)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("terms", ["bs(wait, df=4) + fab", "log(wait) * fab"])
def test_effect_is_compare_point_by_point(data, terms):
    fit, options = fitted(data, terms), {"n_resamples": 199}
    effect = fit.effect("wait", values=[1, 2, 5, 9], reference=2, at={"fab": 1}, **options)
    for k, wait in enumerate(effect.values):
        one = fit.compare({"wait": wait, "fab": 1}, {"wait": 2, "fab": 1}, **options)
        assert_allclose(effect.conf_int[k], one.conf_int[0], rtol=1e-6)
        assert_allclose([effect.coef[k], effect.pvalue[k]], [one.coef[0], one.pvalue[0]])


@pytest.mark.parametrize(
    "term",
    ["wait", "log(wait)", "bs(wait, df=5)", "cr(log(wait), df=3)", "poly(wait, 2)", "scale(wait)"],
)
def test_the_default_values_span_the_middle_of_the_data(data, term):
    effect = fitted(data, f"{term} + fab").effect("wait", **WALD)
    expected = np.quantile(data.wait, [0.5, 0.025, 0.975], method="inverted_cdf")
    assert_allclose([effect.reference, *effect.values[[0, -1]]], expected, atol=0.06)
    assert f"against wait = {effect.reference:g}" in str(effect)


def test_factors_and_the_settings_of_an_interaction(fit, data):
    groups = fit.effect("C(group)", **WALD)
    assert (groups.name, groups.reference, list(groups.values)) == ("group", 1, [1, 2, 3])
    assert_allclose(groups.conf_int[1:], fit.conf_int(terms="C(group)", **WALD))
    assert fit.effect("fab", **WALD).at == {"site": "north"}
    ages = fitted(data, "fab * patient_age").effect("fab", **WALD)
    assert (ages.at, ages.reference) == ({"patient_age": data.patient_age.median()}, 0)


def test_arrays_other_transforms_and_infinite_ratios(draw, infinite_fit):
    plain, tens = (censel.fit(*draw(80), transform=name) for name in ("identity", "log10"))
    assert_allclose(tens.compare([0, 1], [0, 0], **WALD).time_ratio, 10 ** tens.coef[1])
    result = plain.compare([[0, 1], [2, 0]], [0, 0], **WALD)
    assert_allclose(result.coef, plain.coef[::-1] * [1, 2])
    assert "difference in time" in str(result)
    assert not hasattr(result, "time_ratio")
    with pytest.warns(censel.IntervalWarning, match="infinite end"):
        endless = infinite_fit.compare([0, 1], [0, 0], calibration="asymptotic")
    assert endless.time_ratio[0] == endless.ratio_conf_int[0, 1] == np.inf
    assert "inf" in str(endless)
    endless.plot(Figure().subplots())


def test_what_cannot_be_compared(fit, data):
    with pytest.raises(ValueError, match="'fab' depends on 'site'"):
        fit.compare({"fab": 1}, {"fab": 0})
    with pytest.raises(ValueError, match="Only one of a and b gives 'wait'"):
        fit.compare({"group": 1, "wait": 2}, {"group": 2})
    with pytest.raises(ValueError, match="a has 2 rows and b has 3"):
        fit.compare(data[:2], data[:3])
    with pytest.raises(ValueError, match="different strata"):
        fitted(data, "fab + strata(site)").compare(data[:1], data[1:2])
    with pytest.raises(ValueError, match="wait"):
        fit.effect("wiat")
    dated = data.assign(day=pd.to_datetime(data.index, unit="D"))
    with pytest.raises(ValueError, match="Pass values= and reference="):
        fitted(dated, "I(day.dt.month)").effect("day")


def test_plots_show_the_numbers(fit):
    ax = Figure().subplots()
    effect = fit.effect("wait", **WALD)
    assert_allclose(effect.plot(ax).lines[0].get_ydata(), effect.time_ratio)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], np.sort(effect.ratio_conf_int.ravel())[[0, -1]])
    result = fit.compare(pd.DataFrame({"group": [2, 3]}), {"group": 1}, **WALD)
    ax = result.plot(Figure().subplots())
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], result.ratio_conf_int)
    assert [text.get_text() for text in ax.get_yticklabels()] == list(result.labels)


def test_the_survival_plots_band_is_the_estimates(fit, data):
    ax = censel.plots.survival(fit, data[:1], level=0.9, ax=Figure().subplots())
    corners = ax.collections[0].get_paths()[0].vertices
    time = corners[20, 0]
    expected = fit.estimate(data[:1], survival_at=time, level=0.9).conf_int[0]
    assert_allclose(np.unique(corners[corners[:, 0] == time, 1]), expected)
    assert not censel.plots.survival(fit, data[:1], level=None, ax=Figure().subplots()).collections


def test_latex_escapes_names(draw):
    x, time, event = draw(60)
    columns = {"a_b & 5% {$#}": x[:, 0], "[x^2~\\<": x[:, 1]}
    text = censel.fit(columns, time, event).summary(**WALD).to_latex()
    assert "\n" + r"a\_b \& 5\% \{\$\#\} & " in text
    assert r"{}[x\textasciicircum{}2\textasciitilde{}\textbackslash{}\textless{} & $-$0." in text
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert [row.count(" & ") for row in rows] == [6, 6, 6]
    assert r"95\% interval" in rows[0]
