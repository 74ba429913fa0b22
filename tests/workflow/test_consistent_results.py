"""The estimate, the interval, the p-value and the summary agree, also where data are hard."""

import warnings

import numpy as np
import pytest
from cohorts import Cohort, cohort
from hard_cases import FAULTS, examine
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import censel

ARRHENIUS = "Surv(hours, event) ~ I(11604.5 / (celsius + 273.15))"


@pytest.fixture(scope="module")
def motors():
    table = censel.datasets.load_motors(as_frame=True)
    return table.loc[table.index.repeat(table["count"])]


@pytest.fixture
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censel.CenselWarning)
        yield


@settings(max_examples=120)
@given(st.integers(0, 2**30))
def test_hard_small_fits_raise_nothing_foreign_and_contradict_nothing_unflagged(seed):
    found = examine(seed)
    assert found["fits"] == 1
    assert not [name for name in FAULTS if found[name]]


@pytest.mark.parametrize("method", ["gehan", "logrank", "buckley-james"])
def test_a_joint_test_rejects_where_each_of_its_rows_does(motors, method, quietly):
    fit = censel.fit("Surv(hours, event) ~ C(celsius)", data=motors, method=method)
    joint = fit.summary().joint["C(celsius)"]
    assert joint.pvalue < 0.01
    assert joint == fit.test(terms="C(celsius)")


def test_so_does_that_of_four_small_groups_far_apart(quietly):
    rng, group = np.random.default_rng(3), np.arange(28) % 4
    time = np.exp(1.5 * group + 0.3 * rng.normal(size=28))
    summary = censel.fit(
        {"g": group.astype(str).astype(object) + "g"}, time, rng.random(28) < 0.7
    ).summary()
    assert summary.pvalue.max() < 0.02
    assert summary.joint["g"].pvalue < 0.01


def resampled_error(data, fitter):
    rng = np.random.default_rng(0)
    slopes = [fitter(rng.integers(len(data), size=len(data))).coef[0] for _ in range(200)]
    return np.std([slope for slope in slopes if np.isfinite(slope)])


def test_a_standard_error_is_not_taken_across_one_step(motors, quietly):
    def fitter(rows):
        return censel.fit(ARRHENIUS, data=motors.iloc[rows], resolution=0)

    assert 1 / 1.5 < fitter(slice(None)).std_err[0] / resampled_error(motors, fitter) < 1.5


def test_nor_when_units_fail_in_batches(quietly):
    volts = np.repeat([1.0, 2.0, 3.0], 12)
    hours = np.repeat([900, 1400, 2500, 310, 420, 800, 95, 130, 135], 4)
    data = Cohort(volts, hours, np.arange(36) % 12 < 10)

    def fitter(rows):
        return data.take(rows).fit("gehan", resolution=0)

    assert 1 / 1.5 < fitter(slice(None)).std_err[0] / resampled_error(volts, fitter) < 1.5


def test_a_pvalue_that_is_only_a_bound_is_marked():
    data = cohort(0, 200)
    data = data.but(x=np.column_stack([data.x, np.arange(200) % 7]))
    fit = data.fit("gehan")
    summary = fit.summary()
    assert summary.to_pandas()["pvalue_is_bound"].tolist() == [True, True, False]
    assert str(summary).count("<=0.001") == 2
    assert fit.summary(n_resamples=49).to_pandas()["pvalue_is_bound"].tolist()[:2] == [True, True]
    assert not fit.summary(calibration="asymptotic").to_pandas()["pvalue_is_bound"].any()


@pytest.mark.parametrize("term", ["I(1 / (celsius + 273.15))", "I(celsius / 1e6)"])
def test_a_finite_slope_has_no_infinite_or_zero_time_ratio(motors, term):
    summary = censel.fit(f"Surv(hours, event) ~ {term}", data=motors).summary()
    assert "Rescale it" in " ".join(str(summary).split())
    assert "inf" not in str(summary).replace("infinite", "")
    assert summary.to_pandas()[["time_ratio", "ratio_lower", "ratio_upper"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("C(extent)", "C(extent)[T.3] has 2"),
        ("C(4 - extent)", "= 1 has 2"),
        ("rare", "rare = 1 has 2"),
    ],
)
def test_a_level_with_few_events_is_named(term, named):
    data, extent = cohort(0, 90), 1 + np.arange(90) % 2
    extent[np.flatnonzero(data.event)[:2]] = 3
    table = {"t": data.time, "e": data.event, "extent": extent, "rare": 1.0 * (extent == 3)}
    summary = censel.fit(f"Surv(t, e) ~ {term}", data=table).summary(statistic="wald")
    assert named in " ".join(str(summary).split())


@pytest.mark.parametrize("change", ["sorted", "labelled", "incomplete"])
def test_residuals_join_back_to_their_frame(change):
    whole = censel.datasets.load_stanford1980(as_frame=True)
    frame = whole.sort_values("age")
    frame = frame.set_axis([f"p{i}" for i in frame.index]) if change == "labelled" else frame
    names = ["age", "t5"] if change == "incomplete" else ["age"]
    fit = censel.fit(names, "days", "event", data=frame, missing="drop")
    residuals = fit.residuals()
    joined = frame.join(residuals.to_pandas()["residual"], how="inner")
    fitted = fit.intercept + joined[names].to_numpy() @ fit.coef
    assert_allclose(joined["residual"], np.log(joined["days"]) - fitted, atol=1e-9)
    assert_array_equal(residuals.rows, np.flatnonzero(frame[names].notna().all(axis=1)))


@pytest.mark.parametrize("distribution", ["standard_cauchy", "lognormal"])
def test_the_median_on_a_heavy_tailed_covariate_raises_no_foreign_warning(distribution):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = getattr(rng, distribution)(size=(20, 2)) ** 3
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            censel.fit(x, rng.exponential(size=20), rng.random(20) < 0.7, method="median").summary()
        assert all(issubclass(w.category, censel.CenselWarning) for w in caught)


@pytest.mark.parametrize(
    "call", ["fit.conf_int()", "censel.simulate.study('fang-A', n=30, n_samples=3)"]
)
def test_a_progress_bar_leaves_the_start_method_open(run_python, call):
    code = f"""
    import io, multiprocessing, sys
    import censel, censel._inference.tasks
    class Terminal(io.StringIO):
        def isatty(self): return True
    sys.stderr, censel._inference.tasks.BAR_DELAY = Terminal(), 0
    fit = censel.fit("treated", "weeks", "event", data=censel.datasets.load_freireich())
    {call}
    multiprocessing.set_start_method("spawn")
    print("/s]" in sys.stderr.getvalue())
    """
    assert run_python(code) == ["True"]


@pytest.mark.parametrize("method", ["gehan", "buckley-james"])
def test_resamples_are_heavier_tailed_beside_a_subject_of_high_leverage(method, monkeypatch):
    """At the estimate that subject has drawn the fit to itself, and the cut-off is too low."""

    def cutoffs():
        found = []
        for seed in range(12):
            rng = np.random.default_rng(seed)
            x = np.exp(1.5 * rng.normal(size=200))
            y, limit = -0.1 * x + rng.normal(size=200), rng.normal(0.5, 1.5, 200)
            fit = censel.fit(x, np.exp(np.minimum(y, limit)), y <= limit, method=method)
            found.append(fit.profile(0, values=[0]).cutoff)
        return np.mean(np.log(found))

    beside = cutoffs()
    monkeypatch.setattr(censel._inference.calibration, "_displacement", np.zeros_like)
    assert beside > cutoffs() + 0.05


def test_stutes_default_is_resampled_and_its_censored_likelihood_stays():
    fit = cohort(0, censoring=2.5).fit("stute")
    assert (fit.test().statistic_name, fit.test().calibration) == ("adjusted-el", "bootstrap")
    assert np.ptp(fit.conf_int()[0]) > np.ptp(fit.conf_int(statistic="censored-el")[0])
