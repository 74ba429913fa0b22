"""Rounded times and whole study designs: their distributions, and studies of them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import censel
from censel.simulate import DESIGNS, SCENARIOS, Scenario, study
from censel.simulate._replicate import replicate

QUICK = {"statistic": "wald", "rng": 1}
ARRAYS = {
    "strata": {"strata"},
    "case-cohort": {"weights"},
    "delayed-entry": {"entry"},
    "midway-treatment": {"entry", "subject"},
    "clusters-of-4": {"cluster"},
    "clusters-of-10": {"cluster"},
    "matched-pairs": {"strata"},
    "registry": set(),
    "churn": set(),
}
every_scenario = pytest.mark.parametrize("name", SCENARIOS)


def samples(design, *, n, count):
    """Draw the samples that `study` draws from ``rng=1``."""
    seed = int(np.random.default_rng(1).integers(2**63))
    return replicate(lambda *data, **more: (data, more), design, n=n, n_samples=count, seed=seed)


def test_a_seed_gives_the_draws_that_it_always_gave():
    X, time, event = DESIGNS["fang-A"].sample(3, rng=1)
    assert_allclose(
        [*X[:, 0], *time, *event],
        [0.172792, 0.410809, 0.165219, 1.68407, 6.44618, 4.00845, 1.0, 1.0, 1.0],
        rtol=1e-4,
    )
    assert_allclose(
        samples(DESIGNS["fang-A"], n=3, count=2)[1][0][1], [0.429082, 2.08629, 0.0573374], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("rounding", "low"), [(None, 0), ("up", 0), ("down", -1), ("nearest", -0.5)]
)
@pytest.mark.parametrize("resolution", [1, 0.25])
def test_recorded_times_are_the_exact_ones_rounded(resolution, rounding, low):
    how = {"resolution": resolution, "rounding": rounding, "rng": 1}
    plain, scenario = DESIGNS["fang-A"], SCENARIOS["midway-treatment"]
    exact, rounded = plain.sample(500, rng=1), plain.sample(500, **how)
    whole, recorded = scenario.sample(500, rng=1), scenario.sample(500, **how)
    assert_array_equal(rounded[0], exact[0])
    assert_array_equal(rounded[2], exact[2])
    for true, seen in [
        (exact[1], rounded[1]),
        *((whole[k], recorded[k]) for k in ("time", "entry")),
    ]:
        assert_array_equal(seen % resolution, 0)
        assert_allclose((seen - true) / resolution, low + 0.5, rtol=0, atol=0.5)


@every_scenario
@pytest.mark.parametrize("coef", [None, [-0.3], [0.2, 0, -0.4]])
def test_a_scenario_follows_its_slopes(name, coef):
    scenario = SCENARIOS[name] if coef is None else replace(SCENARIOS[name], coef=coef)
    sample = pickle.loads(pickle.dumps(scenario)).sample(8001, rng=0)
    assert sample.keys() == {"X", "time", "event"} | ARRAYS[name]
    fit = censel.fit(**sample)
    assert (np.abs(fit.coef - scenario.coef) < 3.5 * fit.std_err).all()
    assert fit.std_err.max() < 0.1


@pytest.mark.parametrize("name", ["strata", "case-cohort", "delayed-entry", "midway-treatment"])
def test_a_fit_that_ignores_the_design_is_wrong(name):
    sample = SCENARIOS[name].sample(20_000, rng=0)
    fit = censel.fit(sample["X"], sample["time"], sample["event"])
    assert np.abs((fit.coef - 0.5) / fit.std_err).max() > 4


@pytest.mark.parametrize(("name", "size"), [("clusters-of-4", 4), ("clusters-of-10", 10)])
def test_clusters_share_a_treatment_and_an_error(name, size):
    sample = SCENARIOS[name].sample(1000 * size, rng=0)
    assert_array_equal(np.bincount(sample["cluster"]), size)
    assert_array_equal(np.ptp(sample["X"][:, 0].reshape(-1, size), axis=1), 0)
    errors = (np.log(sample["time"]) - sample["X"] @ [0.5, 0.5]).reshape(-1, size)
    assert stats.pearsonr(errors[:, 0], errors[:, 1]).statistic > 0.2


def test_what_n_counts():
    def draw(name, **changes):
        return replace(SCENARIOS[name], **changes).sample(2000, rng=0)

    assert draw("case-cohort")["weights"].sum() == pytest.approx(2000, rel=0.15)
    assert_array_equal(np.unique(draw("midway-treatment")["subject"]), np.arange(2000))
    assert len(draw("delayed-entry", coef=[-9, 0.5])["time"]) == 2000  # few last until entry
    pairs = draw("matched-pairs")
    assert_array_equal(np.bincount(pairs["strata"], pairs["X"][:, 0]), np.ones(1000))


@every_scenario
def test_a_study_of_a_scenario_equals_its_fits_made_one_by_one(name):
    result = study(name, n=400, n_samples=3, method="logrank", **QUICK)
    drawn = samples(SCENARIOS[name], n=400, count=3)
    fits = [censel.fit(*data, **more, method="logrank") for data, more in drawn]
    ends = np.array([fit.conf_int(statistic="wald") for fit in fits])
    truth = np.array(SCENARIOS[name].coef)
    assert_array_equal(result.intervals, ends)
    assert_array_equal(result.coverage, ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(0))
    subjects = 1200 if name == "midway-treatment" else sum(fit.n_obs for fit in fits)
    assert result.censored == pytest.approx(1 - sum(fit.n_events for fit in fits) / subjects)


@pytest.mark.parametrize(
    ("rounding", "options", "told"),
    [
        ("down", None, {"resolution": 0.5, "rounding": "down"}),
        ("up", {"resolution": 0}, {"resolution": 0}),
        ("up", {"resolution": "auto"}, {}),
        ("up", {"rounding": "nearest"}, {"rounding": "nearest"}),
    ],
)
@pytest.mark.filterwarnings("ignore::censel.RoundingWarning")
def test_fits_are_told_of_the_rounding_unless_their_options_speak_of_it(rounding, options, told):
    how = {"resolution": 0.5, "rounding": rounding, "fit_options": options}
    result = study("fang-B", n=300, n_samples=1, **how, **QUICK)
    (((X, time, event), _),) = samples(DESIGNS["fang-B"], n=300, count=1)
    time = 0.5 * (np.ceil if rounding == "up" else np.floor)(time / 0.5)
    assert_array_equal(result.estimates[0], censel.fit(X, time, event, **told).coef)


def test_allowing_for_rounding_restores_coverage():
    how = {"n": 20_000, "n_samples": 20, "resolution": 1, "calibration": "asymptotic", "rng": 1}
    small = replace(SCENARIOS["churn"], coef=[0.02])
    assert study(small, **how).coverage[0] >= 0.85
    assert study(small, fit_options={"resolution": 0}, **how).coverage[0] <= 0.6


def counted(rng, n, coef):
    x = rng.normal(size=n)
    time, event = np.exp(coef[0] * x + rng.normal(size=n)), np.arange(n) % 2
    return {"X": x, "time": list(time), "event": event, "counts": 1 + 2 * event}


def test_a_scenario_of_ones_own():
    own = Scenario(coef=[1], draw=counted)
    assert repr(own) == "<censel.simulate.Scenario custom: coef=[1.0]>"
    result = study(own, n=100, n_samples=2, **QUICK)
    assert (result.names, result.n_failed, result.censored) == (("x0",), 0, 0.25)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"coef": []}, ValueError, "one slope for each covariate"),
        ({"coef": [1, 2]}, ValueError, r"X of shape \(9,\).*\(9, 2\)"),
        ({"draw": 3}, TypeError, r"draw must be a function of \(rng, n, coef\)"),
        (
            {"draw": lambda *a: tuple(counted(*a).values())},
            ValueError,
            "dict with X, time and event",
        ),
        ({"draw": lambda *a: counted(*a) | {"weight": 1}}, ValueError, "'weight'.*'weights'"),
    ],
)
def test_a_faulty_scenario_says_what_is_wrong(change, error, message):
    with pytest.raises(error, match=message):
        Scenario(**{"coef": [1], "draw": counted} | change).sample(9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring": 0.3}, "has its own censoring"),
        ({"terms": "Intercept"}, "states no intercept"),
        ({"method": "koul"}, "does not support strata"),
        ({"statistic": "censored-el"}, "does not support strata"),
        ({"resolution": "auto"}, "unit in which the simulated times are recorded"),
        ({"resolution": -1}, "unit in which the simulated times are recorded"),
        ({"resolution": [1, 2]}, "unit in which the simulated times are recorded"),
        ({"rounding": "up"}, "needs the unit"),
        ({"resolution": 1, "rounding": "ceil"}, "Unknown rounding"),
        ({"fit_options": {"resolution": 1}}, "contradict resolution=1"),
    ],
)
def test_a_wrong_option_raises_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        study("strata", n=100, **options)
