import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel


@pytest.fixture(scope="module")
def summary(marrow_fit):
    return marrow_fit.summary(level=0.9, calibration="asymptotic")


def test_the_figures_are_those_of_the_fit(marrow_fit, summary):
    assert summary.names == marrow_fit.names
    assert_allclose(summary.conf_int, marrow_fit.conf_int(level=0.9, calibration="asymptotic"))
    tests = [marrow_fit.test(terms=name, calibration="asymptotic") for name in summary.names]
    assert_allclose(summary.pvalue, [test.pvalue for test in tests])


def test_bootstrap_figures_are_those_of_the_fit(draw):
    fit = censel.fit(*draw(60))
    options = {"calibration": "bootstrap", "rng": 3, "n_resamples": 99}
    summary = fit.summary(**options)
    assert_allclose(summary.conf_int, fit.conf_int(**options))
    assert summary.pvalue[1] == fit.test(terms=1, **options).pvalue
    assert "bootstrap calibration (99 resamples" in str(summary)
    assert "<=0.01" in str(summary)


def test_the_text_says_what_was_done(summary):
    text = str(summary)
    for fact in (
        "Gehan regression of log(time)",
        "Surv(days, event) ~ C(group) + fab + age_product",
        "137, with 81 events (41% censored)",
        "jel, asymptotic calibration",
        "Converged: yes",
        "90% interval",
        "C(group) = 1",
    ):
        assert fact in text


def test_text_and_html_show_the_figures(summary):
    line = next(line for line in str(summary).splitlines() if line.startswith("fab"))
    row = ElementTree.fromstring(summary._repr_html_().replace("<br>", "")).findall(".//tr")[3]
    coef, ends = summary.coef[2], summary.conf_int[2]
    expected = [coef, summary.std_err[2], *ends, *np.exp([coef, *ends]), summary.pvalue[2]]
    for text in (line, " ".join(row.itertext()).replace("−", "-")):
        assert_allclose(list(map(float, re.findall(r"-?\d+\.\d+", text))), expected, atol=0.005)


def test_the_frame(summary):
    frame = summary.to_pandas()
    assert tuple(frame.index) == summary.names
    assert_array_equal(frame[["lower", "upper"]], summary.conf_int)
    assert_array_equal(frame["pvalue"], summary.pvalue)
    ratios = frame[["time_ratio", "ratio_lower", "ratio_upper"]]
    assert_allclose(ratios, np.exp(frame[["coef", "lower", "upper"]]))
    assert frame.attrs["level"] == 0.9


def test_time_ratios_follow_the_transform(draw):
    log, log10, identity = (
        censel.fit(*draw(60), transform=transform).summary(statistic="wald")
        for transform in ("log", "log10", "identity")
    )
    assert_allclose(log10.to_pandas()["time_ratio"], log.to_pandas()["time_ratio"], rtol=1e-6)
    assert "time_ratio" not in identity.to_pandas()
    assert "time ratio" not in str(identity)


def test_factors_and_splines_are_tested_jointly_by_name(marrow):
    fit = censel.fit("Surv(days, event) ~ C(group) + bs(wait, df=3) + fab", data=marrow)
    joint = fit.summary(statistic="wald").joint
    assert {name: test.df for name, test in joint.items()} == {"C(group)": 2, "bs(wait, df=3)": 3}
    assert joint["bs(wait, df=3)"] == fit.test(terms="bs(wait,df=3)", statistic="wald")
    by_hand = fit.coef[:2] @ np.linalg.solve(fit.cov[:2, :2], fit.coef[:2])
    assert joint["C(group)"].statistic == pytest.approx(by_hand)


def test_a_joint_test_is_that_of_the_terms_columns(marrow_fit, summary):
    by_position = marrow_fit.test(terms=[0, 1], calibration="asymptotic")
    assert summary.joint["C(group)"] == by_position
    assert re.search(rf"C\(group\) +{by_position.statistic:.2f} +2 ", str(summary))


def test_names_and_levels_are_escaped_in_html(draw):
    x, time, event = draw(60)
    columns = {"a<b & c": x[:, 0], "<i>arm</i>": np.where(x[:, 1], "<5 mg", "<b>none")}
    markup = censel.fit(columns, time, event).summary(statistic="wald")._repr_html_()
    tree = ElementTree.fromstring(markup.replace("<br>", ""))
    assert not {"i", "b"} & {element.tag for element in tree.iter()}
    for text in ("a<b & c", "<i>arm</i>[T.<b>none]", "<i>arm</i> = <5 mg"):
        assert text in "".join(tree.itertext())


def test_dropped_rows_are_counted(method):
    data = censel.datasets.load_stanford1980()
    fit = censel.fit(["age", "t5"], "days", "event", data=data, missing="drop", method=method)
    assert (fit.n_obs, fit.n_events, fit.n_dropped) == (157, 102, 27)
    text = str(fit.summary(statistic="wald"))
    assert "27 dropped" in text
    assert f"method={method!r}" in text


def test_a_failure_to_converge_is_shown(short_follow_up):
    with pytest.warns(censel.ConvergenceWarning, match="hides the 0.5 quantile"):
        fit = censel.fit(*short_follow_up, method="median")
    with (
        pytest.warns(censel.IntervalWarning, match="not available"),
        pytest.warns(censel.ConvergenceWarning, match="There is no test"),
    ):
        summary = fit.summary(statistic="wald")
    assert not fit.converged
    assert np.isnan(summary.conf_int).all()
    for text in (repr(fit), str(summary), summary._repr_html_()):
        assert "not converged" in text
    assert "hides the 0.5 quantile" in str(summary)


def test_an_infinite_coefficient_is_shown(infinite_fit):
    with pytest.warns(censel.IntervalWarning, match="'x1' has an infinite end"):
        summary = infinite_fit.summary(calibration="asymptotic")
    assert re.search(r"x1 +inf +inf +\([\d.]+, inf\)", str(summary))
    assert "∞" in summary._repr_html_()
    assert summary.to_pandas().loc["x1", "ratio_upper"] == np.inf


@pytest.mark.parametrize("rare", ["a", "c"])
def test_a_level_with_few_events_is_pointed_out(draw, summary, rare):
    x, time, event = draw(90)
    stage = np.where(np.arange(90) % 2, "b", "d")
    stage[np.flatnonzero(event)[:2]] = rare
    fit = censel.fit({"dose": x[:, 0], "arm": x[:, 1], "stage": stage}, time, event)
    assert "Fewer than 5 events in a level of: stage." in str(fit.summary(statistic="wald"))
    assert "Fewer" not in str(summary)


def test_a_small_time_ratio_does_not_read_as_zero(summary):
    wide = replace(summary, conf_int=summary.conf_int - [7, 0])
    lows = re.findall(r"\(([\d.e-]+), \S+\) +\S+$", str(wide), re.MULTILINE)
    assert_allclose(list(map(float, lows)), np.exp(wide.conf_int[:, 0]), rtol=0.05)


def test_a_term_is_found_without_its_coding_and_in_any_order(marrow):
    fit = censel.fit(
        "Surv(days, event) ~ C(group, contr.treatment(2)) * age",
        data=marrow | {"age": marrow["donor_age"]},
    )
    assert len(fit.names) == 5
    for term, columns in (("group", [0, 1]), ("group:age", [3, 4]), ("age:C(group)", [3, 4])):
        found, wanted = (fit.test(terms=terms, statistic="wald") for terms in (term, columns))
        assert found.statistic == wanted.statistic


@pytest.mark.parametrize(
    ("events", "share"), [(12, "over 99%"), (30, "99%"), (2990, "under 1%"), (3000, "0%")]
)
def test_the_censored_share_is_not_rounded_to_all_or_none(events, share):
    rng = np.random.default_rng(0)
    fit = censel.fit(rng.normal(size=3000), rng.lognormal(size=3000), np.arange(3000) < events)
    assert f"{events} events ({share} censored)" in str(fit.summary(statistic="wald"))
