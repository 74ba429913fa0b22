"""Each public statistic, at a whole parameter vector, against its formula on the user's data."""

import literal
import numpy as np
import pytest
from cohorts import ASYMPTOTIC, PAIRS, cohort
from numpy.testing import assert_allclose
from scipy.stats import chi2

DATA = cohort(0, 50).tied()
DATA = DATA.but(x=DATA.x * [3, 0.2] + [10, -1])


def rows_and_variance(method, statistic, beta):
    x, y, d, z = DATA.x, DATA.y, DATA.event, literal.with_ones(DATA.x)
    e, n = y - x @ beta[1:], len(y)
    if method in ("gehan", "kendall"):
        make = literal.pseudo_values if statistic == "jel" else literal.pair_sums
        rows = make(x, e, d, method == "kendall")
        return rows, 4 * rows.T @ rows / n
    if method in ("logrank", "buckley-james"):
        published = statistic == "elee"
        weight = np.ones(n) if method == "logrank" else e - literal.mean_beyond(e, d, published)
        rows = literal.martingale_rows(x, e, d, weight)
        if statistic in ("adjusted-el", "elee"):
            rows = literal.imputed_rows(x, e, d, published)
        return rows, literal.martingale_variance(x, e, d, weight)
    if method == "median":
        arguments = (literal.with_ones(x - x.min(axis=0)), e - beta[0], d)
        return literal.quantile_rows(*arguments, 0.5), literal.quantile_variance(*arguments)
    if statistic == "elsd":
        z, beta = x - x.mean(axis=0), beta[1:]
    arguments = (z, y, d, beta, method)
    if method == "stute":  # its V is the mean square of the derivatives of U in the weights

        def total(weight):
            return weight @ literal.synthetic_rows(*arguments, weight=weight)

        effects = np.array([total(1 + h) - total(1 - h) for h in 1e-5 * np.eye(n)]) / 2e-5
        return literal.synthetic_rows(*arguments), effects.T @ effects / n
    return literal.synthetic_rows(*arguments), literal.synthetic_variance(*arguments)


def censored(method, beta):
    z = literal.with_ones(DATA.x)
    e, d = DATA.y - z @ beta, DATA.event
    if method == "stute":
        return literal.censored_ratio(z * e[:, None], DATA.y, d)
    if method == "buckley-james":
        return literal.censored_ratio(literal.imputed_constraint(z, e, d), e, d)
    return literal.censored_ratio(literal.rank_constraint(DATA.x, e, d, method == "gehan"), e, d)


@pytest.mark.parametrize(("method", "statistic"), [pair for pair in PAIRS if pair[1] != "wald"])
def test_statistic(method, statistic):
    fit = DATA.fit(method)
    step = fit.std_err * [0.7, -0.5]
    estimate = np.r_[fit.intercept, fit.coef]
    beta = estimate + np.r_[0.05 - DATA.x.mean(axis=0) @ step, step]
    if statistic == "censored-el":
        expected = censored(method, beta)
    else:
        rows, variance = rows_and_variance(method, statistic, beta)
        if (method, statistic) == ("median", "score"):  # residuals that tie at the root stay tied
            e = (DATA.y - literal.with_ones(DATA.x) @ estimate).round(9)
            a = literal.with_ones(DATA.x - DATA.x.min(axis=0))
            variance = literal.quantile_variance(a, e, DATA.event)
        if statistic == "score":
            expected = literal.score(rows, variance)
        elif statistic in ("adjusted-el", "elee", "elsd"):
            expected = literal.adjusted_ratio(rows, variance)
        else:
            expected = literal.el_ratio(rows)

    intercept = method in ("koul", "leurgans", "stute", "median") and statistic != "elsd"
    intercept |= (method, statistic) == ("buckley-james", "censored-el")
    terms = ["Intercept", "x0", "x1"][not intercept :]
    result = fit.test(beta[not intercept :], terms=terms, statistic=statistic, **ASYMPTOTIC)
    assert 0 < expected < np.inf
    assert_allclose(result.statistic, expected, rtol=1e-6)
    assert result.df == len(terms)
    if statistic != "el" or method in ("gehan", "kendall"):
        weight = 4 if statistic == "el" else 1
        assert_allclose(result.pvalue, chi2.sf(result.statistic / weight, len(terms)), rtol=1e-9)
    if not intercept:
        with pytest.raises(ValueError, match="'Intercept' cannot be tested"):
            fit.test(0, terms="Intercept", statistic=statistic)


@pytest.mark.parametrize("method", ["koul", "leurgans"])
def test_the_plain_ratio_is_referred_to_the_eigenvalues_of_the_two_variances(method):
    fit, z = DATA.fit(method), literal.with_ones(DATA.x)
    rows, variance = rows_and_variance(method, "el", np.r_[fit.intercept, fit.coef])
    inverse, slope = np.linalg.inv(rows.T @ rows / len(z)), z.T @ z[:, :2]
    inverse -= inverse @ slope @ np.linalg.solve(slope.T @ inverse @ slope, slope.T @ inverse)
    result = fit.test(0, terms="x1", statistic="el", **ASYMPTOTIC)
    assert_allclose(result.pvalue, chi2.sf(result.statistic / np.trace(inverse @ variance), 1))
