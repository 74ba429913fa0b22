"""Koul's, Leurgans's and Stute's methods, and what they share with Buckley and James's."""

import literal
import numpy as np
import pytest
from cohorts import ASYMPTOTIC, Cohort, bundled, cohort
from numpy.testing import assert_allclose


def least_squares(z, y, weight=1.0):
    return np.linalg.solve(z.T * weight @ z, z.T * weight @ y)


def parameters(fit):
    return np.r_[fit.intercept, fit.coef]


@pytest.mark.parametrize("method", ["buckley-james", "koul", "leurgans", "stute"])
@pytest.mark.parametrize("p", [1, 4])
def test_without_censoring_it_is_least_squares(method, p):
    data = cohort(0, 40, p, censoring=100).tied()
    fit, z = data.fit(method), literal.with_ones(data.x)
    beta = least_squares(z, data.y)
    assert_allclose(parameters(fit), beta, rtol=1e-10)
    if method != "buckley-james":  # whose variance assumes one distribution for all errors
        effects = np.linalg.solve(z.T @ z, z.T * (data.y - z @ beta))
        assert_allclose(fit.cov, (effects @ effects.T)[1:, 1:], rtol=1e-9)


@pytest.mark.parametrize("method", ["koul", "leurgans", "stute"])
@pytest.mark.parametrize("ties", ["events-first", "simultaneous"])
@pytest.mark.parametrize("strata", [1, 3])
def test_estimate_responses_and_influence(method, ties, strata):
    data = cohort(1, 45).tied()
    stratum, z = np.arange(45) % strata, literal.with_ones(data.x)
    fit = data.fit(method, censoring_ties=ties, censoring_strata=stratum)
    arguments = (data.y, data.event, method, stratum, ties == "simultaneous")

    def estimate(weight):
        made = literal.synthetic(*arguments, weight)
        if method == "stute":
            return least_squares(z, data.y, weight * made)
        return least_squares(z, made, weight)

    assert_allclose(parameters(fit), estimate(np.ones(45)), rtol=1e-10)
    derivatives = [(estimate(1 + h) - estimate(1 - h))[1:] / 2e-5 for h in 1e-5 * np.eye(45)[:9]]
    assert_allclose(fit.influence()[:9], derivatives, atol=1e-8)
    if method != "stute":
        assert_allclose(fit.synthetic_responses(), literal.synthetic(*arguments), atol=1e-12)


@pytest.mark.filterwarnings("ignore:The EM reached the maximum")
def test_stute_against_statsmodels():
    peer = pytest.importorskip("statsmodels.emplike.aft_el")
    data = cohort(2, 30, 1)
    theirs = peer.emplikeAFT(data.y, literal.with_ones(data.x), data.event).fit()
    fit = data.fit("stute")
    assert_allclose(parameters(fit), theirs.params(), rtol=1e-10)
    for step in ([0.1, 0.1], [-0.2, 0.1]):
        value = parameters(fit) + step
        result = fit.test(value, terms=["Intercept", "x0"], statistic="censored-el")
        expected = theirs.test_beta(value, [0, 1], ftol=1e-10)
        assert_allclose([result.statistic, result.pvalue], expected, rtol=1e-5)


def test_leurgans_two_sample_wald_test():
    data = bundled("freireich", "treated")
    fit, z = data.fit("leurgans"), literal.with_ones(data.x)
    made, treated = literal.synthetic(data.y, data.event, "leurgans"), data.x[:, 0] == 1
    difference = made[treated].mean() - made[~treated].mean()
    variance = literal.synthetic_variance(z, data.y, data.event, parameters(fit), "leurgans")
    contrast = np.linalg.inv(z.T @ z)[1]
    expected = difference**2 / (len(z) * contrast @ variance @ contrast)
    assert_allclose(fit.test(0, statistic="wald").statistic, expected, rtol=1e-10)


def test_leurgans_two_sample_variance_tends_to_her_limit():
    """For equal distributions the limit in Leurgans (1987, section 3.2) is v (1 / p1 + 1 / p2).

    With unit exponential times and censoring at rate c, v is the integral of
    (1 + c) exp(-(1 - c) t), which is (1 + c) / (1 - c).
    """
    rng, n, rate, share = np.random.default_rng(0), 100_000, 0.1, 0.3
    time, limit = rng.exponential(size=n), rng.exponential(1 / rate, n)
    data = Cohort(rng.random(n) < share, np.minimum(time, limit), time <= limit)
    fit = data.fit("leurgans", transform="identity")
    assert_allclose(n * fit.cov, (1 + rate) / (1 - rate) / (share * (1 - share)), rtol=0.04)


def test_leurgans_within_groups_has_the_variance_of_two_kaplan_meier_means():
    data = cohort(3, 600, 1, binary=1)
    fit = data.fit("leurgans", censoring_strata=data.x[:, 0])
    means, variance = [], 0.0
    for group in (0, 1):
        y, d = data.y[data.x[:, 0] == group], data.event[data.x[:, 0] == group]
        times, survival, _ = literal.kaplan_meier(y, d)
        areas = np.cumsum((np.diff(times) * survival[:-1])[::-1])[::-1]
        at_risk = np.arange(len(y), 1, -1)
        means.append(times[0] + areas[0])
        variance += (d[y.argsort()][:-1] * areas**2 / (at_risk * (at_risk - 1))).sum()  # Greenwood
    assert_allclose(fit.coef, np.diff(means), rtol=1e-10)
    assert_allclose(fit.cov, variance, rtol=1e-9)
    assert fit.test(0, **ASYMPTOTIC).pvalue < 0.001


def test_leurgans_table_1():
    data = bundled("freireich", "treated")
    for method, transform, expected, unit in [
        ("leurgans", "identity", (9.22, 21.232, 12.01), (1e-2, 1e-3, 1e-2)),
        ("leurgans", "log", (1.866, 2.855, 0.989), 1e-3),
        ("koul", "log", (2.124, 1.233, -0.891), 1e-3),
    ]:
        fit = data.fit(method, transform=transform, censoring_ties="simultaneous")
        found = np.array([fit.intercept, fit.intercept + fit.coef[0], fit.coef[0]])
        assert (np.abs(found - expected) <= 0.6 * np.array(unit)).all(), found


@pytest.mark.parametrize(
    ("method", "grouped", "quadratic", "expected"),
    [
        ("buckley-james", False, False, "3.229 -0.0148 -0.0028"),
        ("koul", False, False, "0.725 0.0244 0.250"),
        ("leurgans", False, False, "3.024 -0.0080 -0.089"),
        ("leurgans", True, False, "3.081 -0.0101 -0.069"),
        ("buckley-james", False, True, "1.353 0.1069 -0.0017"),
        ("leurgans", False, True, "1.230 0.1025 -0.0015"),
        ("leurgans", True, True, "1.511 0.0884 -0.0014"),
    ],
)
def test_the_models_of_leurgans_table_2(method, grouped, quadratic, expected):
    """The expected figures are the formulas evaluated directly; hers are in examples/."""
    data = bundled("stanford1980", "age", "t5")
    if quadratic:
        data = data.but(x=data.x[:, :1] ** [1, 2]).take(data.time >= 10)
    options = {"censoring_strata": np.digitize(data.x[:, 0], [30, 40, 50])} if grouped else {}
    fit = data.fit(method, transform="log10", **options)
    assert fit.n_obs == (152 if quadratic else 157)
    for found, figure in zip(parameters(fit), expected.split(), strict=True):
        assert abs(found - float(figure)) <= 0.6 * 10.0 ** -len(figure.split(".")[1])
