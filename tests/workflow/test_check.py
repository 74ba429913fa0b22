"""The model checks: their kernels against the definitions, and what they find."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import censel
from censel._core.order import martingales
from censel._core.order.ordering import Ordering
from censel._residuals import processes


def test_the_kernels_against_the_definitions():
    rng, n, knots = np.random.default_rng(0), 60, np.array([2.5, 5.5])
    x, y = rng.normal(size=(n, 1)), rng.integers(1, 10, n).astype(float)
    event, weight = (rng.uniform(size=n) < 0.7).view(np.uint8), rng.uniform(0.5, 2, n)
    entry = np.where(rng.uniform(size=n) < 0.4, y - rng.integers(1, 4, n), -np.inf)
    stratum, bins = np.arange(n) >= 25, rng.integers(0, 4, n).astype(np.uint8)
    slot = (np.arange(n, dtype=np.int32) % 21) - 1
    ordering = Ordering(
        x, y, event, np.zeros(2), 1e-9, weight=weight, entry=entry, bounds=np.array([0, 25, n])
    )
    ordering.sort(np.zeros(1))

    total, scores = np.zeros(n), np.zeros(3)
    by_bin, by_span = np.zeros((n, 4)), np.zeros((n, 3))
    for s, u in {(s, u) for s, u, seen in zip(stratum, y, event, strict=True) if seen}:
        at_risk = weight * ((stratum == s) & (entry < u) & (u <= y))
        fails = at_risk * event * (y == u)
        increments = fails - at_risk * fails.sum() / at_risk.sum()
        columns = np.column_stack([np.eye(4)[bins], x])
        centred = columns - at_risk @ columns / at_risk.sum()
        total += increments
        by_bin += centred[:, :4] * increments[:, None]
        by_span[:, knots.searchsorted(u)] += centred[:, 4] * increments
        scores[knots.searchsorted(u)] += centred[:, 4] @ fails

    assert_allclose(martingales.martingale_sums(ordering), total, atol=1e-12)
    assert_allclose(martingales.sums_by_bin(total, bins[None])[0, :4], by_bin.sum(axis=0))
    assert_allclose(martingales.score_sums(ordering, x, knots)[0], scores)
    members, found = slot == np.arange(20)[:, None], (np.zeros((20, 4)), np.zeros((20, 3)))
    martingales.add_bin_influences(ordering, bins, slot, found[0])
    martingales.add_score_influences(ordering, x[:, 0], knots, slot, found[1])
    assert_allclose(np.hstack(found), members @ np.hstack([by_bin, by_span]), atol=1e-12)


def study(n, bend=0.0, fan=0.0, seed=0):
    rng = np.random.default_rng(seed)
    dose, arm = rng.normal(size=n), rng.integers(0, 2, n)
    time = np.exp(0.5 * dose + bend * dose**2 + np.exp(fan * arm) * 0.6 * rng.normal(size=n))
    limit = rng.exponential(6, n)
    return {"dose": dose, "arm": arm, "time": np.minimum(time, limit), "event": time <= limit}


def checked(data, terms="dose + arm", **options):
    return censel.fit(f"Surv(time, event) ~ {terms}", data=data, **options).check()


def pvalues(result):
    return result.to_pandas().set_index(["check", "term"])["pvalue"]


def test_each_departure_is_found_and_its_remedy_works():
    bent = checked(study(400, bend=0.3))
    assert pvalues(bent)["form", "dose"] == pvalues(bent)["link"].item() == 0.001
    assert "* The effect of dose is not a straight line" in str(bent)
    assert pvalues(checked(study(400, bend=0.3), "bs(dose, df=4) + arm"))["form", "dose"] > 0.05
    fanned = checked(study(400, fan=0.8))
    assert pvalues(fanned)["spread", "arm"] == 0.001
    assert "strata" in fanned._repr_html_()
    assert "No check fails" in str(checked(study(400, fan=0.8), "dose + strata(arm)"))


def test_pvalues_are_about_uniform_under_a_whole_design():
    found = []
    for seed in range(100):
        data = {name: np.repeat(column, 2) for name, column in study(150, seed=seed).items()}
        rng = np.random.default_rng(seed)
        data["time"] = data["time"] * np.exp(0.05 * rng.normal(size=300))
        design = {"cluster": np.arange(300) // 2, "strata": np.arange(300) < 120}
        found.append(checked(data, weights=rng.uniform(0.5, 2, 300), **design).pvalue)
    assert_allclose(np.mean(found, axis=0), 0.5, atol=0.1)  # over three standard errors


def test_counts_row_order_and_units_change_nothing():
    data, counts = study(150), np.arange(150) % 3 + 1
    expected = checked(data, counts=counts, resolution=0)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(150), counts))
    repeated = {name: column[rows] for name, column in data.items()}
    assert_array_equal(checked(repeated, resolution=0, workers=1).pvalue, expected.pvalue)
    repeated |= {"time": 30 * repeated["time"], "dose": 5 + repeated["dose"] / 10}
    assert_allclose(checked(repeated, resolution=0).statistic, expected.statistic, rtol=1e-4)


def test_a_sample_of_the_units_gives_nearly_the_same_result(monkeypatch):
    data = study(12_000)
    data["arm"] = np.arange(12_000) < 60
    exact = checked(data)
    monkeypatch.setattr(processes, "MOST_UNITS", 4000)
    assert_allclose(checked(data).statistic, exact.statistic, rtol=0.05)


def test_every_method_is_checked(draw, method):
    result = censel.fit(*draw(100), method=method).check(n_resamples=99)
    assert result.check == ("form", "link", "spread", "spread")
    assert (result.pvalue >= 0.01).all()


def test_an_infinite_coefficient_is_refused(infinite_fit):
    with pytest.raises(ValueError, match="need a finite estimate"):
        infinite_fit.check()


def test_the_plot_shows_the_excursion():
    pyplot.switch_backend("agg")
    result = checked(study(100))
    figure, ax = result.plot(), result.plot("spread", "arm")
    assert len(figure.axes) == 4
    bold = max(ax.lines, key=lambda line: line.get_linewidth())
    assert_allclose(np.abs(bold.get_ydata()).max(), result.statistic[-1])
    with pytest.raises(ValueError, match="One Axes takes one test"):
        result.plot(ax=ax)
    pyplot.close("all")


def test_very_many_matched_pairs_whose_martingale_residuals_cancel_exactly():
    rng, x = np.random.default_rng(0), np.arange(50_000) % 2
    time = np.exp(0.4 * x + rng.normal(size=50_000))
    fit = censel.fit(x, time, np.ones(50_000), strata=np.arange(50_000) // 2)
    assert 0.01 < fit.check(n_resamples=99).pvalue[0] <= 1
