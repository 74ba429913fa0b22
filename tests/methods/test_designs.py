"""Whole fits with weights, strata, clusters, delayed entry and episodes."""

from functools import cache

import literal
import literal_designs as twins
import numpy as np
import pytest
from cohorts import (
    ASYMPTOTIC,
    FOR_DESIGNS,
    STUDIES,
    Cohort,
    assert_same_fit,
    cohort,
    cut,
    study,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import censel

every_method = pytest.mark.parametrize("method", FOR_DESIGNS)
every_study = pytest.mark.parametrize("name", STUDIES)
exact_and_rounded = pytest.mark.parametrize("rounded", [False, True], ids=["exact", "rounded"])
# Each method meets each study once; each of them meets both exact and rounded times.
across_studies = pytest.mark.parametrize(
    ("method", "name", "rounded"),
    [
        (m, name, (i + j) % 2 == 1)
        for i, m in enumerate(FOR_DESIGNS)
        for j, name in enumerate(STUDIES)
    ],
)
PLAIN = cohort(0, 90, binary=1)


def recorded(data, rounded):
    """In tens of days, rounded up, if `rounded`."""
    if not rounded:
        return data
    data = data.but(time=np.ceil(data.time / 10)).using(resolution=1, rounding="up")
    if "entry" in data.options:
        data = data.using(entry=np.ceil(data.options["entry"] / 10))
    return data


@cache
def fitted(name, method, rounded=False):
    return recorded(study(name), rounded).fit(method)


def literal_rows(data, name):
    n, get = len(data.time), data.options.get
    subject = get("subject", np.arange(n))
    unit = get("strata" if name == "pairs" else "cluster", subject)
    return twins.Rows(
        x=data.x,
        start=get("entry", np.zeros(n)),
        stop=data.time,
        d=data.event,
        weight=get("weights", np.ones(n)),
        stratum=get("strata", np.zeros(n, int)),
        subject=subject,
        unit=unit,
    )


def literal_terms(rows, method, slopes):
    if method in ("gehan", "kendall"):
        return twins.jackknife_terms(rows, twins.pair_kernel(rows, slopes, method == "kendall"))
    return rows.members @ twins.martingale_terms(rows, slopes, method == "buckley-james")


@every_method
@every_study
def test_the_estimate_and_the_statistic_against_the_formulas(method, name):
    fit, rows = fitted(name, method), literal_rows(study(name), name)
    terms = literal_terms(rows, method, fit.coef)
    assert fit.converged
    assert literal.score(terms, terms.T @ terms / len(terms)) < 0.3**2
    value = fit.coef + fit.std_err * [0.8, -0.6]
    expected = literal.el_ratio(literal_terms(rows, method, value))
    assert_allclose(fit.test(value, **ASYMPTOTIC).statistic, expected, rtol=1e-8)


@across_studies
def test_every_statistic_and_calibration_gives_about_walds_interval(method, name, rounded):
    fit = fitted(name, method, rounded)
    options = [{"calibration": "bootstrap", "n_resamples": 199}, ASYMPTOTIC, {"statistic": "score"}]
    options += [{"statistic": "el"} | ASYMPTOTIC] * (method in ("gehan", "kendall"))
    assert_allclose(
        fit.conf_int(statistic="wald").T, fit.coef + np.c_[[-1, 1]] * norm.ppf(0.975) * fit.std_err
    )
    for how in options:
        reach = (fit.conf_int(terms=0, **how)[0] - fit.coef[0]) / fit.std_err[0] * [-1, 1]
        assert 1 < reach.min() <= reach.max() < 4, how


@every_method
@exact_and_rounded
@pytest.mark.parametrize(
    "option",
    [
        {"weights": np.ones(90)},
        {"weights": np.full(90, 7.3)},
        {"strata": np.full(90, "all")},
        {"cluster": np.arange(90)[::-1]},
        {"entry": np.zeros(90)},
        {"subject": np.arange(90), "entry": np.zeros(90)},
    ],
    ids=lambda option: next(iter(option)),
)
def test_a_design_that_says_nothing_is_the_plain_fit(method, rounded, option):
    data = recorded(PLAIN, rounded)
    fit, plain = data.fit(method, **option), data.fit(method)
    assert_same_fit(fit, plain)
    assert_array_equal(fit.residuals().martingale, plain.residuals().martingale)
    assert_array_equal(fit.influence(), plain.influence())


@every_method
@pytest.mark.parametrize("option", ["weights", "entry"])
def test_a_design_that_says_next_to_nothing_is_next_to_the_plain_fit(method, option):
    """These go through the kernels' general paths."""
    values = (option == "weights") + 1e-9 * np.random.default_rng(0).random(90)
    fit, plain = PLAIN.fit(method, **{option: values}), PLAIN.fit(method)
    assert_allclose((fit.coef - plain.coef) / plain.std_err, 0, atol=0.2)
    how = {"value": plain.coef + plain.std_err} | ASYMPTOTIC
    assert_allclose(fit.test(**how).statistic, plain.test(**how).statistic, rtol=1e-6)


@every_method
@pytest.mark.parametrize(("name", "rounded"), [("weights", False), ("everything", True)])
def test_scaling_the_weights_changes_nothing(method, name, rounded):
    data, original = recorded(study(name), rounded), fitted(name, method, rounded)
    for factor in (5.93e-9, 1e12):
        fit = data.fit(method, weights=factor * data.options["weights"])
        assert_same_fit(fit, original, 1e-5)
    assert_allclose(fit.influence(), original.influence(), atol=1e-6)


@every_method
def test_whole_weights_give_the_estimate_of_counts_with_a_larger_error(method):
    data, times = cohort(0, 900, binary=1), 1 + np.arange(900) % 4
    weighted, counted = data.fit(method, weights=times), data.fit(method, counts=times)
    assert_allclose((weighted.coef - counted.coef) / weighted.std_err, 0, atol=0.2)
    assert_allclose(weighted.std_err / counted.std_err, (times @ times / times.sum()) ** 0.5, 0.15)


@every_method
def test_a_cluster_of_identical_rows_is_worth_one_row(method):
    rows = np.repeat(np.arange(90), 3)
    assert_same_fit(
        PLAIN.take(rows).fit(method, cluster=rows), PLAIN.fit(method), 0.25, **ASYMPTOTIC
    )


@every_method
def test_each_stratum_may_have_its_own_unit_of_time(method):
    data = study("strata")
    fit, original = (
        data.but(time=data.time * 1e3 ** data.options["strata"]).fit(method),
        fitted("strata", method),
    )
    assert_allclose((fit.coef - original.coef) / original.std_err, 0, atol=0.1)
    assert_allclose(fit.std_err, original.std_err, rtol=0.05)
    how = {"value": original.coef + original.std_err} | ASYMPTOTIC
    assert_allclose(fit.test(**how).statistic, original.test(**how).statistic, rtol=1e-9)


@across_studies
def test_cutting_episodes_in_two_changes_nothing(method, name, rounded):
    data = recorded(study(name), rounded)
    at = (data.options.get("entry", 0) + data.time) / 2
    pieces = cut(data, np.ceil(at) if rounded else at)
    fit, original = pieces.fit(method), fitted(name, method, rounded)
    assert len(pieces.time) > 1.5 * len(data.time)
    assert_same_fit(fit, original)
    if not rounded:
        subject = data.options.get("subject", np.arange(len(data.time)))
        for part in (lambda fit: fit.residuals().martingale, lambda fit: fit.influence()[:, 0]):
            found = np.bincount(pieces.options["subject"], part(fit))
            assert_allclose(found, np.bincount(subject, part(original)), atol=1e-9)


@across_studies
def test_row_order_changes_nothing(method, name, rounded):
    data = recorded(study(name), rounded)
    order = np.random.default_rng(1).permutation(len(data.time))
    fit, original = data.take(order).fit(method), fitted(name, method, rounded)
    assert_same_fit(fit, original)
    assert_array_equal(fit.residuals().values, original.residuals().values[order])
    assert_array_equal(fit.residuals().martingale, original.residuals().martingale[order])
    assert_array_equal(fit.influence(), original.influence()[order])


@across_studies
def test_the_unit_of_time_changes_nothing(method, name, rounded):
    data, original = recorded(study(name), rounded), fitted(name, method, rounded)
    scaled = {
        key: data.options[key] / 365.25 for key in data.options.keys() & {"entry", "resolution"}
    }
    fit = data.but(time=data.time / 365.25).fit(method, **scaled)
    assert_allclose((fit.coef - original.coef) / original.std_err, 0, atol=1e-5)
    ends = [each.conf_int(terms=1, **ASYMPTOTIC) for each in (fit, original)]
    assert_allclose(*ends, rtol=0, atol=1e-4 * np.ptp(ends[1]))


@every_method
@every_study
def test_residuals_and_influence_against_the_formulas(method, name):
    data, fit = study(name), fitted(name, method)
    rows, residuals = literal_rows(data, name), fit.residuals()
    assert_array_equal(residuals.event, data.event)
    differences = residuals.values - rows.residuals(fit.coef)[1]
    for stratum in np.unique(rows.stratum):
        assert np.ptp(differences[rows.stratum == stratum]) < 1e-9
    if method == "buckley-james":  # a rank estimate lies where residuals tie, up to its error
        assert_allclose(residuals.martingale, twins.martingale_residuals(rows, fit.coef), atol=1e-9)
    assert_allclose(np.bincount(rows.stratum, rows.weight * residuals.martingale), 0, atol=1e-9)
    effects = rows.members @ fit.influence()
    assert_allclose(effects.sum(axis=0) / fit.std_err, 0, atol=1e-9)
    assert_allclose(np.sqrt((effects**2).sum(axis=0)), fit.std_err, rtol=0.2)


@pytest.mark.parametrize("method", ["gehan", "buckley-james"])
@every_study
def test_influence_is_the_effect_of_leaving_units_out(method, name):
    data = study(name, n=600)
    fit, unit = data.fit(method), literal_rows(data, name).unit
    effect = np.bincount(unit, fit.influence()[:, 0])
    gone = np.isin(unit, effect.argsort()[-25:-10])
    change = fit.coef - data.take(~gone).fit(method).coef
    assert_allclose(change[0], fit.influence()[gone, 0].sum(), rtol=0.35)


@pytest.mark.parametrize("method", ["gehan", "logrank", "buckley-james"])
@pytest.mark.parametrize("resolution", [0, "auto"])
def test_channing_house_has_its_root_near_zero_in_any_unit_and_coding(method, resolution):
    data = censel.datasets.load("channing")
    female, found = data["female"], []
    for unit in (1, 1 / 12, 30.4375):
        for x, step in ((female, 1), (1 - female, -1), (1 + female, 1), (10.0 * female - 5, 10)):
            options = {"entry": unit * data["entry_months"], "resolution": resolution}
            fit = Cohort(x, unit * data["age_months"], data["event"], options).fit(method)
            assert fit.converged
            found.append(np.sort(step * np.r_[fit.coef, fit.conf_int(**ASYMPTOTIC)[0]]))
    low, estimate, high = np.transpose(found)
    assert -0.02 < low.min() < 0.02 < estimate.min() <= estimate.max() < 0.07 < high.max() < 0.13
    assert np.ptp(found, axis=0).max() < 0.01


def test_few_clusters_are_resampled_however_many_their_events():
    data = cohort(0, 3000)
    assert data.fit().test(0.5).calibration == "asymptotic"
    fit = data.fit(cluster=np.arange(3000) % 20)
    assert fit.test(0.5, n_resamples=19).calibration == "bootstrap"


@pytest.mark.parametrize(
    ("name", "formula", "options", "expected"),
    [
        ("freireich", "Surv(weeks, event) ~ treated", {}, None),
        ("motors", "Surv(hours, event) ~ celsius", {"counts": "count"}, "40 subjects in 16 rows"),
        ("bone_marrow", "Surv(days, event) ~ fab + strata(group)", {}, "3 strata"),
        ("retinopathy", "Surv(months, event) ~ treated + cluster(patient)", {}, "197 clusters"),
        (
            "retinopathy",
            "Surv(months, event) ~ treated + strata(patient)",
            {},
            "197 strata, which are the independent units",
        ),
        (
            "wilms",
            "Surv(days, event) ~ unfavourable + strata(stage)",
            {"weights": "weight"},
            f"4 strata; total weight {571 + 583 * 5.93:.6g}",
        ),
        ("channing", "Surv(entry_months, age_months, event) ~ female", {}, "458 rows enter late"),
        (
            "stanford_episodes",
            "Surv(start, stop, event) ~ transplant + age",
            {"subject": "patient"},
            "103 subjects in 172 rows",
        ),
    ],
)
def test_the_summary_describes_the_design(name, formula, options, expected):
    fit = censel.fit(formula, data=censel.datasets.load(name), **options)
    lines = repr(fit.summary(statistic="wald")).splitlines()
    found = [line.removeprefix("Design:").strip() for line in lines if line.startswith("Design:")]
    assert found == ([expected] if expected else [])


@across_studies
def test_a_level_without_events(method, name, rounded):
    data = recorded(study(name), rounded)
    spared = data.options.get("subject", np.arange(len(data.time))) % 7 == 3
    strata = literal_rows(data, name).stratum
    beyond = spared & np.isin(strata, strata[data.event * ~spared == 1])  # others meet no event
    with pytest.warns(censel.InfiniteEstimateWarning, match=f"among the {beyond.sum()} rows"):
        fit = data.but(x=np.column_stack([data.x, spared]), event=data.event * ~spared).fit(method)
    rest = data.but(event=data.event * ~spared).take(~beyond).fit(method)
    assert fit.coef[2] == np.inf
    assert_allclose((fit.coef[:2] - rest.coef) / rest.std_err, 0, atol=0.3 if rounded else 1e-5)
    with pytest.warns(censel.IntervalWarning, match="'x2'"):
        ends = fit.conf_int(terms=[0, 2], **ASYMPTOTIC)
    assert ends[0, 0] < fit.coef[0] < ends[0, 1] < ends[1, 1] == np.inf
    assert_array_equal(fit.residuals().values == -np.inf, beyond)
    assert_array_equal(np.isnan(fit.influence()).any(axis=0), [False, False, True])


@every_method
def test_a_level_whose_events_are_all_in_a_stratum_of_its_own(method):
    """Where it can be compared with the other level, it has none."""
    label = np.arange(90)
    stratum, level = label < 30, (label < 30) | (label % 5 == 0)
    data = PLAIN.but(
        x=np.column_stack([PLAIN.x[:, 0], level]), event=PLAIN.event * (stratum | ~level)
    )
    with pytest.warns(censel.InfiniteEstimateWarning):
        assert data.fit(method, strata=stratum).coef[1] == np.inf


@every_method
@pytest.mark.parametrize("name", ["strata", "cluster", "entry", "everything"])
def test_a_large_sample_is_solved_alike_by_any_number_of_workers(method, name):
    data = study(name, n=16_000)
    one, two = data.fit(method, workers=1), data.fit(method, workers=2)
    assert_array_equal(one.coef, two.coef)
    assert_array_equal(one.cov, two.cov)
    assert one.converged
    assert one.test(one.coef, statistic="score").statistic < 0.1**2
    if name != "everything":  # whose episodes do not follow the model
        assert (np.abs(one.coef - 0.5) < 3.5 * one.std_err).all()
