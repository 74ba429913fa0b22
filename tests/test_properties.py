"""What must hold for every method and statistic to which it applies."""

from functools import cache

import numpy as np
import pytest
from cohorts import ASYMPTOTIC, METHODS, PAIRS, RESAMPLED, STATISTICS, cohort
from numpy.testing import assert_allclose, assert_array_equal

UNTIED = cohort(0, 70, binary=1)
ROUNDED = UNTIED.but(x=UNTIED.x.round(1)).in_months()
DATA = {"untied": UNTIED, "tied": ROUNDED.using(resolution=0), "rounded": ROUNDED}

# So few rows leave the direction of rounding in some doubt, and where follow-up ends.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(which way they were|where in its bin):censel.RoundingWarning"
)

every_pair = pytest.mark.parametrize(("method", "statistic"), PAIRS)
every_method = pytest.mark.parametrize("method", METHODS)
every_sample = pytest.mark.parametrize("name", DATA)
# Rounding changes only the sample, so each method's default statistic stands for its others.
every_case = pytest.mark.parametrize(
    ("method", "statistic", "name"),
    [(m, s, name) for m, s in PAIRS for name in DATA if name != "rounded" or s == STATISTICS[m][0]],
)

# Their rows hold uncentred residuals, and so move with the origin of x and the unit of time.
UNCENTRED = {("buckley-james", "adjusted-el"), ("buckley-james", "elee")}

# The changed data, and what the change multiplies the slopes by.
CHANGES = {
    "rescaled": lambda data: (data.but(x=data.x * [1e9, 1e-9]), np.array([1e-9, 1e9])),
    "shifted": lambda data: (data.but(x=data.x * [10, 1] + [20_000, -3]), np.array([0.1, 1])),
    "years": lambda data: (data.but(time=data.time / 365.25), np.ones(2)),
}


@cache
def fitted(name, method):
    return DATA[name].fit(method)


@cache
def intervals(name, method, statistic, level=0.95):
    return fitted(name, method).conf_int(level=level, statistic=statistic, **ASYMPTOTIC)


def assert_same_ends(found, expected, widths):
    assert_allclose((found - expected) / np.diff(expected), 0, atol=widths)


@every_pair
@pytest.mark.parametrize("name", ["tied", "rounded"])
def test_row_order_changes_nothing(method, statistic, name):
    order = np.random.default_rng(0).permutation(70)
    fit, original = DATA[name].take(order).fit(method), fitted(name, method)
    assert original.resolution == (name == "rounded")
    assert_array_equal([fit.intercept, *fit.coef], [original.intercept, *original.coef])
    assert_array_equal(fit.residuals().values, original.residuals().values[order])
    assert_array_equal(fit.influence(), original.influence()[order])
    found = fit.conf_int(statistic=statistic, **ASYMPTOTIC)
    assert_array_equal(found, intervals(name, method, statistic))


@every_method
@every_sample
@pytest.mark.parametrize("change", CHANGES)
def test_units_move_estimates_and_intervals_only_as_they_should(method, name, change):
    data, factor = CHANGES[change](DATA[name])
    fit, original = data.fit(method), fitted(name, method)
    if (method, change) == ("koul", "years"):  # its censored responses are 0 in any unit
        assert np.abs(fit.coef - original.coef).max() > 0.01
        return
    assert_allclose((fit.coef / factor - original.coef) / original.std_err, 0, atol=1e-5)
    assert_allclose(fit.std_err / factor, original.std_err, rtol=1e-5)
    scale = 365.25 if change == "years" else 1
    assert_allclose(scale * fit.predict(data.x), original.predict(DATA[name].x), rtol=1e-5)
    found = fit.conf_int(n_resamples=99) / factor[:, None]
    assert_same_ends(found, original.conf_int(n_resamples=99), 1e-4)
    for statistic in STATISTICS[method][1:]:
        if change == "rescaled" or (method, statistic) not in UNCENTRED:
            found = fit.conf_int(terms=0, statistic=statistic, **ASYMPTOTIC) / factor[0]
            assert_same_ends(found, intervals(name, method, statistic)[:1], 1e-4)


@every_method
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_untransformed_slopes_follow_the_unit_of_time(method, unit):
    data = UNTIED.but(time=UNTIED.y)
    original = data.fit(method, transform="identity")
    fit = data.but(time=data.time * unit).fit(method, transform="identity")
    assert_allclose((fit.coef / unit - original.coef) / original.std_err, 0, atol=1e-5)
    assert_same_ends(fit.conf_int(**ASYMPTOTIC) / unit, original.conf_int(**ASYMPTOTIC), 1e-4)


@every_case
def test_intervals_nest_around_the_estimate(method, statistic, name):
    ends = np.array([intervals(name, method, statistic, level) for level in (0.8, 0.94, 0.95)])
    chain = np.vstack([ends[::-1, :, 0], fitted(name, method).coef, ends[:, :, 1]])
    assert np.isfinite(chain).all()
    assert (np.diff(chain, axis=0) >= 0).all()
    assert (np.diff(ends[-1]) > np.diff(ends[0])).all()


def check_crossing(fit, ends, level, **how):
    for term, (low, high) in enumerate(ends):
        for end, outward in ((low, low - high), (high, high - low)):
            steps = np.linspace(0, 1e-3, 5) * outward  # a step function can cross again and again
            within, beyond = (
                [fit.test(end + side * step, terms=term, **how).pvalue for step in steps]
                for side in (-1, 1)
            )
            assert max(within) >= 1 - level >= min(beyond) - 1e-12


@every_case
def test_a_pvalue_crosses_one_minus_the_level_at_each_end(method, statistic, name):
    ends = intervals(name, method, statistic)
    check_crossing(fitted(name, method), ends, 0.95, statistic=statistic, **ASYMPTOTIC)


@pytest.mark.parametrize(("method", "statistic"), [p for p in PAIRS if p[1] in RESAMPLED])
def test_bootstrap_intervals_nest_and_agree_with_their_tests(method, statistic):
    fit = fitted("untied", method)
    how = {"statistic": statistic, "calibration": "bootstrap", "n_resamples": 98}
    narrow, wide = (fit.conf_int(terms=0, level=level, **how) for level in (0.8, 0.9))
    assert wide[0, 0] <= narrow[0, 0] < narrow[0, 1] <= wide[0, 1]
    check_crossing(fit, wide, 0.9, **how)


@every_pair
def test_duplicating_every_row_keeps_the_estimate_and_doubles_the_statistic(method, statistic):
    fit, original = UNTIED.take(np.arange(140) % 70).fit(method), fitted("untied", method)
    # A step function's root is placed to a fraction of a standard error; the rest are exact.
    stepped = method in ("kendall", "logrank", "median")
    assert_allclose((fit.coef - original.coef) / original.std_err, 0, atol=0.3 if stepped else 1e-5)
    how = {"value": original.coef + original.std_err, "statistic": statistic} | ASYMPTOTIC
    if method == "median" or (method, statistic) == ("buckley-james", "censored-el"):
        how |= {"value": [original.intercept, *how["value"]], "terms": ["Intercept", 0, 1]}
    ratio = fit.test(**how).statistic / original.test(**how).statistic
    if statistic == "jel":  # pseudo-values hold n - 1 and n - 2
        assert_allclose(ratio, 2, rtol=0.05)
    elif statistic == "wald" or (method, statistic) == ("median", "score"):
        assert 1 < ratio < 4  # these use a slope or a variance measured at the estimate
    else:
        assert_allclose(ratio, 2, rtol=1e-5)


@every_method
def test_rounding_times_to_months_moves_little(method):
    data = cohort(1, 200)
    data = data.but(time=20 * data.time)
    exact, rounded = data.fit(method), data.but(time=30 * np.ceil(data.time / 30)).fit(method)
    assert rounded.converged
    assert_allclose((rounded.coef - exact.coef) / exact.std_err, 0, atol=0.6)
    assert_same_ends(rounded.conf_int(**ASYMPTOTIC), exact.conf_int(**ASYMPTOTIC), 0.2)


@every_pair
@pytest.mark.parametrize("flags", [(1, 0, 1, 0), (0, 0, 0, 0)], ids=["mixed", "censored"])
def test_ties_at_the_largest_time(method, statistic, flags):
    data = UNTIED.take(UNTIED.time.argsort())
    data.time[-4:], data.event[-4:], data.x[-4:] = data.time[-4], flags, data.x[-1]
    fit, backwards = data.fit(method), data.take(slice(None, None, -1)).fit(method)
    ends = fit.conf_int(terms=0, statistic=statistic, **ASYMPTOTIC)
    assert fit.converged
    assert -np.inf < ends[0, 0] < ends[0, 1] < np.inf
    # The published imputation reclassifies nothing, so it has another root when these are censored.
    assert ends[0, 0] < fit.coef[0] < ends[0, 1] or (statistic == "elee" and not any(flags))
    assert_array_equal(ends, backwards.conf_int(terms=0, statistic=statistic, **ASYMPTOTIC))
