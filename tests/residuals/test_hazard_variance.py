"""The error of the residuals' hazard, against influences found by brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import censel
from censel._residuals import hazard_variance
from censel._residuals.hazard_variance import HazardError
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier


def design_columns(time):
    rng = np.random.default_rng(1)
    n = len(time)
    return {
        "weights": rng.uniform(0.5, 3, n),
        "cluster": rng.integers(0, n // 3, n),
        "entry": time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.3),
        "strata": np.arange(n) % 2,
    }


@pytest.mark.parametrize(("n", "tolerance"), [(90, 1e-5), (700, 0.02)])
@pytest.mark.parametrize("options", [(), ("weights", "cluster", "entry", "strata")])
def test_the_variance_matches_the_infinitesimal_jackknife(draw, options, n, tolerance, monkeypatch):
    """It is exact while there are no more events than spans."""
    monkeypatch.setattr(hazard_variance, "_DENSE_UNITS", 100)
    x, time, event = draw(n if options else n - 20)
    fit = censel.fit(x, time, event, **{name: design_columns(time)[name] for name in options})
    sample, slopes = fit._model.sample, fit._model.solution.slopes
    ordering = sample.ordering()
    curve = KaplanMeier.of_sample(sample, slopes, 0.0, ordering)
    influence = Influence.of_rows(sample, slopes, fit._model.finite_influence())
    error = HazardError(influence, ordering, curve).stratum(0)
    steps = curve.values[: curve.first[1]]
    after, until, drop = len(steps) // 5, 3 * len(steps) // 4, np.linspace(0, 1, len(steps))

    design, shift = sample.design, sample.x @ slopes
    exits = (sample.y - shift)[:, None] - steps[after + 1 : until + 1]
    at_risk = exits > -1e-8
    if options:
        entries = (design.entry - shift)[:, None] - steps[after + 1 : until + 1]
        at_risk &= (entries < -1e-8) & (design.strata == 0)[:, None]
    fails = at_risk & (np.abs(exits) < 1e-8) & (sample.event == 1)[:, None]
    mass = design.mass if options else np.ones(sample.n)

    def weighted_hazard(mass):
        return -np.log1p(-(mass @ fails) / (mass @ at_risk)) @ (2 - drop[after + 1 : until + 1])

    members = influence.unit == np.arange(len(influence.copies))[:, None]
    nudged = np.array([weighted_hazard(mass * (1 + 1e-7 * unit)) for unit in members])
    effects = (nudged - weighted_hazard(mass)) / 1e-7
    variance, covariance = error.of_sums(
        after=np.r_[after], until=np.r_[until], height=np.r_[2.0], drop=drop
    )
    assert_allclose(variance, effects @ effects, rtol=tolerance)
    assert_allclose(covariance[0], effects @ influence.effects, atol=tolerance * variance[0] ** 0.5)
