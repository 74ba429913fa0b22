from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import censel
from censel import plots

WALD = {"statistic": "wald"}
ROWS = {"group": [1, 2, 3], "fab": 0, "age_product": 0.0}


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curves(ax):
    return [line for line in ax.lines if line.get_drawstyle() == "steps-post"]


def bars(ax, which=0):
    return np.array(ax.collections[which].get_segments())[:, :, 0]


def outline(ax):
    return np.concatenate([path.vertices for path in ax.collections[1].get_paths()])


def test_without_axes_a_figure_is_made(marrow_fit):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = marrow_fit.residuals().plot()
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_profile(marrow_fit, ax):
    curve = marrow_fit.profile("fab", **WALD)
    assert curve.plot(ax, color="red") is ax
    line, cutoff, estimate = ax.lines
    assert_allclose(line.get_xydata().T, [curve.values, curve.statistic])
    assert (line.get_color(), cutoff.get_ydata()[0]) == ("red", curve.cutoff)
    assert estimate.get_xdata()[0] == curve.estimate
    assert_allclose(bars(ax)[:, 0], curve.interval)


@pytest.mark.parametrize("cutoff", [3.84, np.inf])
def test_an_infinite_profile_leaves_by_the_top(marrow_fit, ax, cutoff):
    curve = marrow_fit.profile("fab", **WALD)
    statistic = np.where(curve.statistic > 5, np.inf, curve.statistic)
    replace(curve, statistic=statistic, cutoff=cutoff).plot(ax)
    assert 3.84 < ax.get_ylim()[1] < ax.lines[0].get_ydata()[0] < np.inf


@pytest.mark.parametrize("infinite_from", [np.inf, 10])
def test_a_coarse_region_has_the_right_outline(marrow_fit, ax, infinite_from):
    region = marrow_fit.region([2, 3], n_points=15, **WALD)
    statistic = np.where(region.statistic > infinite_from, np.inf, region.statistic)
    assert replace(region, statistic=statistic).plot(ax) is ax
    offsets = outline(ax) - marrow_fit.coef[2:]
    heights = (offsets @ np.linalg.inv(marrow_fit.cov[2:, 2:]) * offsets).sum(axis=1)
    assert len(heights) > 200
    assert_allclose(heights, region.cutoff, rtol=0.04)


def test_empty_and_endless_regions(marrow_fit, ax):
    region = marrow_fit.region([2, 3], n_points=5, **WALD)
    replace(region, statistic=np.full((5, 5), np.inf)).plot(ax)
    assert (legend(ax), len(ax.collections)) == (["95% region (wald): empty"], 0)
    assert_allclose(ax.get_xlim(), region.x[[0, -1]])
    replace(region, cutoff=np.inf).plot(ax)
    assert len(ax.collections) == 1  # filled, with no outline


def test_forest_of_a_fit(marrow_fit, ax):
    assert plots.forest(marrow_fit, terms=["fab", "C(group)"], ax=ax) is ax
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["fab", "C(group)[T.2]", "C(group)[T.3]"]
    assert_allclose(ax.lines[0].get_xdata(), marrow_fit.coef[[2, 0, 1]])
    assert_allclose(bars(ax), marrow_fit.conf_int(terms=names))
    assert ax.get_legend() is None


def test_forest_compares_time_ratios_across_models(marrow, marrow_fit, ax):
    small = censel.fit(["wait", "fab"], "days", "event", data=marrow, transform="log10")
    summaries = [fit.summary(level=0.9, **WALD) for fit in (marrow_fit, small)]
    plots.forest(summaries, time_ratio=True, ax=ax)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Time ratio, with 90% interval")
    assert legend(ax) == ["1: gehan", "2: gehan"]
    assert_allclose(bars(ax, 0), np.exp(summaries[0].conf_int))
    assert_allclose(bars(ax, 1), 10 ** summaries[1].conf_int[::-1])
    assert list(ax.lines[1].get_ydata().round()) == [2, 4]
    with pytest.raises(ValueError, match="different transforms"):
        plots.forest(summaries, ax=ax)


@pytest.mark.parametrize("time_ratio", [False, True])
def test_an_infinite_end_is_an_arrow_at_the_edge(infinite_fit, ax, time_ratio):
    with pytest.warns(censel.IntervalWarning):
        plots.forest(infinite_fit.summary(calibration="asymptotic"), time_ratio=time_ratio, ax=ax)
    (arrow,) = (line for line in ax.lines if line.get_marker() == ">")
    assert_allclose(arrow.get_xydata(), [[ax.get_xlim()[1], 1]])
    assert np.isnan(ax.lines[0].get_xdata()[1])


def test_survival_draws_the_predictions_and_the_end_of_the_data(marrow, marrow_fit, ax):
    assert plots.survival(marrow_fit, ROWS, ax=ax) is ax
    assert legend(ax) == ["group = 1", "group = 2", "group = 3"]
    times = [10, 200, 700, 2000]
    for line, expected in zip(curves(ax), marrow_fit.predict_survival(ROWS, times), strict=True):
        assert_allclose(line.get_ydata()[line.get_xdata().searchsorted(times) - 1], expected)
    (shade,) = ax.patches
    corners = shade.get_patch_transform().transform(shade.get_path().vertices)
    assert corners[:, 0].min() == pytest.approx(marrow["days"].max())


def test_a_curve_stops_where_it_is_unknown(short_follow_up, ax):
    fit = censel.fit(*short_follow_up)
    plots.survival(fit, [0, 0], labels=["typical"], ax=ax)
    line, circle = ax.lines
    end = np.exp(fit.intercept + fit.residuals().values.max())
    assert_allclose([line.get_xdata()[-1], circle.get_xdata()[0]], end)
    assert legend(ax) == ["typical"]


def test_survival_with_an_infinite_coefficient(infinite_fit, ax):
    plots.survival(infinite_fit, [0, 1], ax=ax)
    times, heights = curves(ax)[0].get_data()
    assert heights[0] == 1
    assert times[1] > ax.get_xlim()[1]


def test_residual_curves_are_each_groups_kaplan_meier(marrow, marrow_fit, ax):
    residuals = marrow_fit.residuals()
    assert residuals.plot(pd.Series(marrow["group"], name="disease"), ax=ax) is ax
    assert legend(ax) == ["1 (n = 38)", "2 (n = 54)", "3 (n = 45)"]
    assert ax.get_legend().get_title().get_text() == "disease"
    values, event = (a[marrow["group"] == 2] for a in (residuals.values, residuals.event))
    values = values.round(9)  # at a rank estimate some residuals tie, but for rounding
    times, deaths = np.unique(values[event & (values < 0)], return_counts=True)
    at_risk = (values >= times[:, None]).sum(axis=1)
    x, y = curves(ax)[1].get_data()
    assert y[x < 0][-1] == pytest.approx(np.prod(1 - deaths / at_risk))


def test_groups_with_or_without_the_dropped_rows():
    data = censel.datasets.load_stanford1980()
    residuals = censel.fit("t5", "days", "event", data=data, missing="drop").residuals()
    age = np.where(np.arange(184) == residuals.rows[0], np.nan, data["age"])
    whole, kept = (residuals.plot(by, ax=Figure().subplots()) for by in (age, age[residuals.rows]))
    assert legend(whole) == legend(kept)
    fitted = age[residuals.rows]
    assert (np.sum(fitted <= 39), np.sum(fitted > 48)) == (52, 49)  # of 156, with ties at 48
    assert legend(whole) == [
        "≤ 39 (n = 52)",
        "39 to 48 (n = 55)",
        "> 48 (n = 49)",
        "missing (n = 1)",
    ]


def test_large_fits_make_light_plots(draw):
    x, time, event = draw(30_000)
    fit = censel.fit(x, time, event, method="leurgans")
    left, right = Figure().subplots(1, 2)
    fit.residuals().plot(x[:, 1], ax=left)
    plots.survival(fit, x[:2], ax=right)
    assert max(len(line.get_xdata()) for line in [*left.lines, *right.lines]) <= 1002
    times, heights = curves(right)[0].get_data()
    middles = (times[1:] + times[:-1]) / 2
    assert_allclose(heights[:-1], fit.predict_survival(x[0], middles)[0], atol=0.0011)


def test_names_are_not_mathtext(draw):
    x, time, event = draw(60)
    name, levels = r"$\nonsense{$", ["_low $^$", "high $_$"]  # none of them would parse
    frame = pd.DataFrame({name: x[:, 0], "$^^$": np.where(x[:, 1], *levels)})
    fit = censel.fit(frame, time, event)
    figure = Figure()
    axes = figure.subplots(1, 5)
    fit.profile(0, **WALD).plot(axes[0], label=name)
    fit.region(n_points=4, **WALD).plot(axes[1], label=name)
    plots.forest({name: fit.summary(**WALD)}, ax=axes[2])
    plots.survival(fit, frame[:2], ax=axes[3])
    fit.residuals().plot(frame["$^^$"], ax=axes[4])
    figure.draw_without_rendering()
    assert len(axes[4].legend().get_texts()) == 2
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert r"Coefficient of \$\nonsense{\$" in texts
    assert not any("$" in text.replace(r"\$", "") for text in texts)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plots.forest([]), "one or more"),
        (lambda fit: plots.forest(fit.coef), "a Fit or a Summary"),
        (lambda fit: plots.forest(fit, terms="age"), "Unknown term 'age'"),
        (lambda fit: plots.survival(fit, ROWS, labels=["a"]), "1 labels for 3 rows"),
        (lambda fit: plots.survival(fit, ROWS | {"group": [1] * 21}), "21 rows"),
        (lambda fit: fit.residuals().plot("group"), r"data\['group'\]"),
        (lambda fit: fit.residuals().plot([1, 2]), "2 labels.*137"),
        (lambda fit: fit.residuals().plot([f"p{i % 30}" for i in range(137)]), "30 levels"),
    ],
)
def test_clear_errors(marrow_fit, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(marrow_fit)


@pytest.mark.parametrize("design", ["weights", "counts", "entry"])
def test_residual_curves_honour_the_design(draw, ax, design):
    x, time, event = draw(60)
    rng = np.random.default_rng(0)
    column = time * rng.uniform(0, 0.5, 60) if design == "entry" else rng.integers(1, 5, 60)
    fit = censel.fit(x, time, event, **{design: column})
    residuals = fit.residuals()
    e = residuals.values
    mass, enters = (
        (np.ones(60), e + np.log(column / time)) if design == "entry" else (column, e - 99)
    )
    at = np.quantile(e, 0.5) + 1e-6
    hazards = [
        mass[event & (abs(e - u) < 1e-8)].sum() / mass[(enters < u - 1e-8) & (e > u - 1e-8)].sum()
        for u in np.unique(e[e <= at].round(9))
    ]
    steps, heights = residuals.plot(ax=ax).lines[0].get_data()
    assert_allclose(heights[np.searchsorted(steps, at) - 1], np.prod(1 - np.array(hazards)))


def test_survival_reaches_a_curve_that_falls_past_the_data(draw, ax):
    fit = censel.fit(*draw(200))
    slow = [[20 * np.sign(fit.coef[0]), 0]]
    plots.survival(fit, slow, ax=ax)
    assert fit.predict(slow)[0] < ax.get_xlim()[1] < 3 * fit.predict(slow)[0]
