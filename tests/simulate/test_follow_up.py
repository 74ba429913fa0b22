"""Simulated follow-up that ends at an edge of its bin."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import censel
from censel._frontend.arguments import as_seed
from censel.simulate import DESIGNS, SCENARIOS, Design, Scenario, study


def uniform(rng, n):
    return rng.integers(0, 2, (n, 1))


# Times are exponential with mean 5, and follow-up is uniform up to exp(c).
DESIGN = Design(
    coef=[0.0],
    covariates=uniform,
    errors=lambda rng, x: np.log(rng.exponential(5, len(x))),
    censoring=lambda rng, x, c: c + np.log(rng.random(len(x))),
)


@pytest.mark.parametrize("rounding", ["up", "down", "nearest"])
@pytest.mark.parametrize(("censored_at", "unseen"), [("end", 0), ("within", 0.5), ("start", 1)])
def test_the_censored_are_at_risk_for_that_much_of_their_bin(rounding, censored_at, unseen):
    how = {"resolution": 1, "rounding": rounding, "censored_at": censored_at}
    _, time, event = DESIGN.sample(200_000, censoring=0.6, rng=0, **how)
    exposed = np.sum(time >= 3) - unseen * np.sum((time == 3) & ~event)
    assert np.sum((time == 3) & event) / exposed == pytest.approx(1 - np.exp(-0.2), abs=0.006)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_sees_more_events_the_later_follow_up_ends(name):
    samples = [
        SCENARIOS[name].sample(4000, resolution=0.2, censored_at=convention, rng=0)
        for convention in ("start", "within", "end")
    ]
    assert np.all(np.diff([sample["event"].sum() for sample in samples]) > 0)
    assert_array_equal(
        samples[1]["time"], SCENARIOS[name].sample(4000, resolution=0.2, rng=0)["time"]
    )


@pytest.mark.parametrize("design", [SCENARIOS["churn"], DESIGNS["fang-A"]])
def test_a_study_draws_it_and_tells_its_fits(design):
    how = {"resolution": 0.5, "censored_at": "start"}
    result = study(design, n=3000, n_samples=1, statistic="wald", rng=7, **how)
    seed = np.random.SeedSequence(as_seed(7), spawn_key=(0,))
    sample = design.sample(3000, rng=seed, **how)
    fit = censel.fit(**sample, **how) if isinstance(sample, dict) else censel.fit(*sample, **how)
    assert_array_equal(result.estimates[0], fit.coef)
    other = study(
        design,
        n=3000,
        n_samples=1,
        statistic="wald",
        rng=7,
        **how,
        fit_options={"censored_at": "end"},
    )
    assert other.estimates[0, 0] != fit.coef[0]


def scenario(limit):
    def draw(rng, n, coef):
        life = rng.exponential(5, n)
        return {"X": uniform(rng, n), "time": np.minimum(life, limit), "event": life <= limit}

    return Scenario(coef=[0.0], draw=draw)


def test_a_scenario_of_ones_own_must_end_at_an_edge_or_take_follow_up():
    for censored_at, month in (("end", 4), ("start", 5)):
        sample = scenario(4.0).sample(100, resolution=1, censored_at=censored_at, rng=0)
        assert set(sample["time"][~sample["event"]]) == {month}
    with pytest.raises(ValueError, match="keyword follow_up"):
        scenario(4.5).sample(100, resolution=1, censored_at="end")
    with pytest.raises(ValueError, match="needs the unit"):
        scenario(4.0).sample(100, censored_at="end")
