"""One study gives one result, however its rows are cut."""

import numpy as np
import pandas as pd
import pytest
from customers import (
    ONE_ROW,
    PERIODS,
    UNTREATED,
    assert_agrees_with_kaplan_meier,
    by_month,
    counted,
    customers,
    kaplan_meier,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import censel
from censel._sample.continuation import consecutive_rows, join_rows
from censel._sample.records import Records
from censel._study_design import StudyDesign

DATA = customers(4000)
MONTHS = by_month(DATA)
LAYOUTS = {
    "cluster": {"data": MONTHS, "cluster": "id"},
    "subject": {"data": MONTHS, "subject": "id"},
    "no id": {"data": MONTHS.sample(frac=1, random_state=0)},
    "life table": {"data": counted(MONTHS), "counts": "n"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_row_for_each_month_gives_kaplan_and_meiers_survival(layout):
    fit = censel.fit(PERIODS, **LAYOUTS[layout])
    assert kaplan_meier(DATA, 6) == pytest.approx(0.579, abs=5e-4)
    assert fit.predict_survival(UNTREATED, 6) == pytest.approx(0.579, abs=0.005)
    assert fit.censored_at == "end"
    assert "4000 subjects in" in repr(fit.summary(statistic="wald"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", ["gehan", "kendall", "logrank", "buckley-james"])
@pytest.mark.parametrize("censored_at", ["end", "within", "start"])
def test_every_layout_gives_the_fit_of_one_row_each(layout, method, censored_at):
    how = {"method": method, "censored_at": censored_at}
    fits = censel.fit(PERIODS, **LAYOUTS[layout], **how), censel.fit(ONE_ROW, data=DATA, **how)
    assert_array_equal(*(fit.coef for fit in fits))
    assert_array_equal(*(fit.estimate(UNTREATED, survival_at=9).conf_int for fit in fits))


@pytest.mark.parametrize("option", ["cluster", "subject", None])
def test_the_rows_influences_add_up_to_their_subjects(option):
    data = DATA.assign(site=DATA.id % 3, w=1 + 3 * (DATA.stop < 4))
    data = data.assign(stop=np.ceil(data.stop / (1 + data.site)))
    months, design = by_month(data), {"strata": "site", "weights": "w", "censored_at": "end"}
    fit = censel.fit(PERIODS, data=months, **design, **({option: "id"} if option else {}))
    expected = censel.fit(ONE_ROW, data=data, **design).influence()[:, 0]
    found = np.bincount(months.id, fit.influence()[:, 0])
    # Identical subjects share the mean of their influences, so compare those means.
    means = (
        pd.Series(found)
        .groupby([data[c] for c in ("z", "stop", "e", "site", "w")])
        .transform("mean")
    )
    assert np.linalg.norm(means - expected) < 0.05 * np.linalg.norm(expected)
    assert len(fit.residuals()) == len(months)


def test_many_rows_for_a_subject():
    data = customers(500)
    fit = censel.fit(PERIODS, data=by_month(data), subject="id")
    assert fit.coef == censel.fit(ONE_ROW, data=data).coef
    assert fit.coef[0] == pytest.approx(0.524, abs=0.2 * fit.std_err[0])


@pytest.mark.parametrize("n", [500, 7000])
def test_and_when_a_covariate_changes_every_month(n):
    """Such rows cannot be joined. The larger study has a pilot on a subsample of its subjects."""
    data = customers(n, seed=1)
    months = by_month(data)
    months["noise"] = np.random.default_rng(0).normal(size=len(months))
    fit = censel.fit(PERIODS + " + noise", data=months, subject="id")
    assert (np.abs(fit.coef - [0.5, 0]) < 3 * fit.std_err).all()
    assert_agrees_with_kaplan_meier(fit, data, 6, new={"z": 0, "noise": 0})


@pytest.mark.parametrize("options", [{}, {"cluster": "id"}, {"subject": "id"}])
def test_months_of_customers_who_enter_late(options):
    months = by_month(customers(4000, seed=2))
    months = months[months.start >= months.id % 5]
    assert_agrees_with_kaplan_meier(censel.fit(PERIODS, data=months, **options), months, 8)


@pytest.mark.parametrize("method", ["gehan", "buckley-james"])
def test_a_life_table_with_late_entries_has_the_subjects_risk_sets_and_so_their_fit(method):
    data = customers(1500, seed=2).assign(start=lambda data: data.id % 5)
    months = by_month(data)
    table = counted(months[months.start >= months.id % 5])
    fit = censel.fit(PERIODS, data=table, counts="n", method=method)
    subjects = censel.fit(PERIODS, data=data[data.start < data.stop], method=method)
    assert abs(fit.coef - subjects.coef) < 0.05 * subjects.std_err


def test_a_life_table_with_late_entries_does_not_take_its_months_for_drop_outs():
    months = by_month(customers(4000, seed=2))
    months = months[months.start >= months.id % 2]
    fit = censel.fit(PERIODS, data=counted(months), counts="n", censored_at="within")
    assert_agrees_with_kaplan_meier(fit, months, 8)


def test_a_weighted_sample_of_the_months_without_an_event():
    months = by_month(customers(20_000, seed=4))
    kept = months[months.e | (np.random.default_rng(0).random(len(months)) < 0.1)]
    fit = censel.fit(PERIODS, data=kept, weights=np.where(kept.e, 1, 10), cluster="id")
    assert_agrees_with_kaplan_meier(fit, months, 6)


def test_periods_whose_start_is_their_first_day_keep_their_events():
    days = MONTHS.assign(start=30 * MONTHS.start + (MONTHS.start > 0), stop=30 * MONTHS.stop)
    fit = censel.fit(PERIODS, data=days, subject="id", censored_at="end")
    assert "Not used" not in repr(fit.summary(statistic="wald"))
    assert fit.predict_survival(UNTREATED, 180) == pytest.approx(0.579, abs=0.02)


def test_on_the_plain_scale_the_first_period_is_no_delayed_entry():
    how = {"transform": "identity", "censored_at": "end"}
    fit = censel.fit(PERIODS, data=MONTHS, cluster="id", **how)
    assert fit.coef == censel.fit(ONE_ROW, data=DATA, **how).coef


def snapshot(seed, n=1000, longest=24, continuous=False):
    """Customers of every tenure, each watched for the next month."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n) if continuous else rng.integers(0, 2, n)
    start, scale = rng.integers(0, longest, n), 20 * np.exp(0.5 * z)
    stays = np.exp((start / scale) ** 1.3 - ((start + 1) / scale) ** 1.3)
    return pd.DataFrame({"z": z, "start": start, "stop": start + 1, "e": rng.random(n) > stays})


@pytest.mark.parametrize(
    "data", [snapshot(0), snapshot(1), snapshot(2, continuous=True), snapshot(3, 400, 60)]
)
def test_a_snapshot_is_taken_as_whole_months(data):
    fit, told = censel.fit(PERIODS, data=data), censel.fit(PERIODS, data=data, rounding="up")
    assert (fit.resolution, fit.rounding, fit.converged) == (1, "up", True)
    assert fit.coef == told.coef
    assert abs(fit.coef[0] - 0.5) < 3 * fit.std_err[0]


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.filterwarnings("ignore::censel.CenselWarning")
def test_a_snapshot_that_is_taken_as_exact_still_predicts(seed):
    data = snapshot(seed)
    low, high = (
        censel.fit(PERIODS, data=data, resolution=0).estimate(UNTREATED, survival_at=6).conf_int[0]
    )
    assert 0 < low < kaplan_meier(data, 6) < high < 1


def treated_between(earliest, latest, n=500):
    """Two episodes for each subject who lasts until the treatment. All enter at time zero."""
    rng = np.random.default_rng(0)
    switch, untreated = rng.uniform(earliest, latest, n), 10 * rng.weibull(1.3, n)
    time = untreated + np.expm1(0.5) * np.maximum(untreated - switch, 0)
    first = {"z": 0, "start": 0.0, "stop": np.minimum(time, switch), "e": time <= switch}
    second = {"z": 1, "start": switch, "stop": time, "e": True}
    parts = [pd.DataFrame({"id": range(n)} | part) for part in (first, second)]
    return pd.concat([parts[0], parts[1][time > switch]], ignore_index=True)


@pytest.mark.filterwarnings("error::censel.AssumptionWarning")
@pytest.mark.parametrize("times", [(8, 9), (1, 12)])
def test_episodes_without_subject_are_told_of_it_and_those_with_it_of_nothing(times):
    data = treated_between(*times)
    with pytest.warns(censel.AssumptionWarning, match="'z' changes.*subject=") as caught:
        censel.fit(PERIODS + " + cluster(id)", data=data)
    assert len(caught) == 1
    assert "seldom at risk" not in repr(censel.fit(PERIODS, data=data, subject="id").summary())


def recurrences(rounded):
    """Events at the rate 0.1 for z = 0, for ten months."""
    rng = np.random.default_rng(0)
    z = np.arange(1500) % 2
    times = np.cumsum(rng.exponential(10 * np.exp(0.5 * z)[:, None], (1500, 12)), axis=1)
    starts, stops = np.c_[np.zeros(1500), times[:, :-1]], np.minimum(times, 10)
    ids, k = np.nonzero(starts < 10)
    data = {"id": ids, "z": z[ids], "start": starts[ids, k], "stop": stops[ids, k]}
    data = pd.DataFrame(data | {"e": times[ids, k] <= 10, "number": k})
    return data.assign(start=np.ceil(data.start), stop=np.ceil(data.stop)) if rounded else data


@pytest.mark.parametrize("option", ["subject", "cluster"])
@pytest.mark.parametrize("rounded", [False, True])
def test_recurrent_events_say_what_their_survival_is(option, rounded):
    how = {"rounding": "up", "censored_at": "end"} if rounded else {}
    fit = censel.fit(PERIODS, data=recurrences(rounded), **{option: "id"}, **how)
    with pytest.warns(censel.PredictionWarning, match=r"exp\(-mean count.*first event"):
        estimate = fit.estimate(UNTREATED, survival_at=8)
    assert "Probability" not in repr(estimate)
    assert estimate.conf_int[0, 0] < np.exp(-0.8) < estimate.conf_int[0, 1]
    with pytest.warns(censel.PredictionWarning, match="mean count"):
        fit.predict_survival(UNTREATED, 8)


def test_but_not_with_a_stratum_for_each_event():
    data = recurrences(rounded=False)
    fit = censel.fit(PERIODS + " + strata(number)", data=data[data.number < 2], subject="id")
    estimate = fit.estimate({"z": 0, "number": 0}, survival_at=8)
    assert estimate.conf_int[0, 0] < np.exp(-0.8) < estimate.conf_int[0, 1]


SPELLS = st.lists(
    st.tuples(st.integers(0, 1), st.integers(0, 2), st.integers(1, 5), st.booleans()),
    min_size=2,
    max_size=12,
)


@given(SPELLS, st.booleans())
def test_joining_keeps_every_risk_set_and_event(spells, labelled):
    pieces = [
        (k, z, month - 1, month, event and month == start + length)
        for k, (z, start, length, event) in enumerate(spells)
        for month in range(start + 1, start + length + 1)
    ]
    ids, z, start, stop, event = np.array(pieces, float).T
    study = StudyDesign(entry=start.copy(), subject=ids.astype(np.int32) if labelled else None)
    rows = Records(
        x=z[:, None].copy(),
        y=stop.copy(),
        event=event.astype(np.uint8),
        record=np.arange(len(z), dtype=np.uint32),
        design=study,
    )
    joined = join_rows(rows, consecutive_rows(rows)) or rows

    def table(rows):
        counts = rows.counts_or_ones()
        return [
            (
                counts @ ((rows.x[:, 0] == z) & (rows.design.entry < t) & (t <= rows.y)),
                counts @ ((rows.x[:, 0] == z) & rows.event & (rows.y == t)),
            )
            for z in (0, 1)
            for t in range(1, 8)
        ]

    assert_allclose(table(joined), table(rows))
    if labelled or len({spell[1] for spell in spells}) == 1:
        assert joined.n_counted == len(spells)
