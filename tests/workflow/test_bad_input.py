"""The errors and warnings of the public functions."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import CensoredData

import censel


def changed(array, value):
    array = array.astype(object if isinstance(value, str) else float)
    array[3] = value
    return array


BAD_DATA = {
    "status 1/2": (lambda x, t, e: (x, t, e + 1), r"values 1, 2.*== 2"),
    "status labels": (lambda x, t, e: (x, t, np.where(e, "dead", "alive")), "'alive'.*== 'dead'"),
    "negative time": (lambda x, t, e: (x, changed(t, -1), e), r"negative in 1 row.*position 3"),
    "masked": (lambda x, t, e: (x, np.ma.masked_equal(t, t[3]), e), r"'time' in 1 row.*position 3"),
    "decimal comma": (lambda x, t, e: (x, changed(t, "1,5"), e), r"'1,5'.*decimal=\",\""),
    "n/a": (lambda x, t, e: (changed(x[:, 0], "n/a"), t, e), r"'n/a'.*na_values"),
    "zero time": (lambda x, t, e: (x, changed(t, 0), e), r"1 .*row.*Recode.*drop.*identity"),
    "nan": (lambda x, t, e: (changed(x, np.nan), t, e), r"(?s)'x0'.*missing=\"drop\""),
    "infinity": (lambda x, t, e: (x, changed(t, np.inf), e), r"(?s)'time'.*missing=\"drop\""),
    "damaged number": (lambda x, t, e: (changed(x[:, 0], "12+"), t, e), r"'12\+'"),
    "dates": (lambda x, t, e: (x, np.ceil(t).astype("M8[D]"), e), "dates"),
    "constant": (lambda x, t, e: (np.c_[x, np.full(50, 0.1)], t, e), "Constant.*'x2'"),
    "ones": (lambda x, t, e: (np.c_[np.ones(50), x], t, e), "'x0'.*column of ones"),
    "collinear": (lambda x, t, e: (np.c_[x, 3 * x[:, 0] + 1], t, e), r"columns: 'x0', 'x2'\."),
    "all dummies": (lambda x, t, e: (np.c_[x, 1 - x[:, 1]], t, e), r"'x1', 'x2'\..*baseline"),
    "lengths": (lambda x, t, e: (x, t[1:], e), r"\(50, 2\).*\(49,\)"),
    "indexes": (lambda x, t, e: (pd.DataFrame(x), pd.Series(t)[::-1], e), "index"),
    "no rows": (lambda x, t, e: (x[:0], t[:0], e[:0]), "0 rows"),
    "no covariates": (lambda x, t, e: (x[:, :0], t, e), "0 covariates"),
    "no events": (lambda x, t, e: (x, t, e & False), "0 events in 50 rows"),
    "few events": (lambda x, t, e: (x, t, np.arange(50) < 2), r"2 event.* 50 rows, for 2 cov"),
    "equal times": (lambda x, t, e: (x, np.ones(50), e), "All 50 times are equal"),
    "scipy": (lambda x, t, e: (x, CensoredData.right_censored(t, ~e)), "order"),
    "too wide": (lambda x, t, e: (np.zeros((50, 501)), t, e), "limit is 500"),
}


@pytest.mark.parametrize("case", BAD_DATA)
def test_bad_data(draw, method, case):
    spoil, message = BAD_DATA[case]
    with pytest.raises((ValueError, TypeError), match=message):
        censel.fit(*spoil(*draw(50)), method=method)


def test_a_missing_status_does_not_become_censored(draw):
    x, time, event = draw(50)
    data = {"x": x[:, 0], "t": time, "status": changed(event + 1, np.nan)}
    with pytest.raises(ValueError, match="'status'"):
        censel.fit("Surv(t, status == 2) ~ x", data=data)
    assert censel.fit("Surv(t, status == 2) ~ x", data=data, missing="drop").n_obs == 49


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "buckley_james"}, "Did you mean 'buckley-james'.*'gehan', 'kendall'"),
        ({"transform": "sqrt"}, "'log', 'log10', 'identity'"),
        ({"missing": "omit"}, "'raise', 'drop'"),
        ({"method": "median", "quantile": 50}, r"pass 0\.5"),
        ({"method": "koul", "censoring_ties": "first"}, "'events-first', 'simultaneous'"),
        ({"method": "buckley-james", "auxiliary": np.zeros(50)}, "zero or collinear"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_bad_options(draw, options, message):
    with pytest.raises(ValueError, match=message):
        censel.fit(*draw(50), **options)


@pytest.mark.parametrize(
    ("option", "value", "able"),
    [
        ("quantile", 0.4, ["median"]),
        ("censoring_strata", np.arange(80) % 2, ["koul", "leurgans", "stute"]),
        ("censoring_ties", "simultaneous", ["koul", "leurgans", "stute"]),
        ("auxiliary", np.linspace(-1, 1, 80), ["buckley-james"]),
    ],
)
def test_an_option_is_honoured_or_refused(draw, method, option, value, able):
    if method in able:
        assert censel.fit(*draw(80), method=method, **{option: value}).converged
        return
    with pytest.raises(
        ValueError, match=f"does not support {option}.*{', '.join(map(repr, able))}"
    ):
        censel.fit(*draw(80), method=method, **{option: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, r"between 0 and 1.*pass 0\.95"),
        ({"level": "95%"}, "between 0 and 1"),
        ({"statistic": "elsd"}, "'jel', 'el', 'censored-el', 'score', 'wald'"),
        ({"calibration": "exact"}, "'auto', 'asymptotic', 'bootstrap'"),
        ({"statistic": "wald", "calibration": "bootstrap"}, "no bootstrap"),
        ({"n_resamples": 0}, "at least 1"),
        ({"n_resamples": 10**13}, "Not enough memory"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_options_of_inference(marrow_fit, options, message):
    fit = marrow_fit
    calls = [(fit.conf_int,), (fit.summary,), (fit.profile, 0), (fit.region, [0, 1])]
    for call, *arguments in calls + ([] if "level" in options else [(fit.test,)]):
        with pytest.raises((ValueError, TypeError), match=message):
            call(*arguments, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "Fab"}, "Did you mean 'fab'.*'age_product'"),
        ({"terms": 4}, "positions are 0 to 3"),
        ({"terms": []}, "one or more"),
        ({"terms": "Intercept"}, "hold no intercept"),
        ({"value": "fab"}, "pass terms="),
        ({"value": [0, 0]}, r"4 coefficient\(s\)"),
        ({"contrast": [1, -1]}, r"4 column\(s\)"),
        ({"contrast": [0, 0, 0, 0]}, "all zero"),
        ({"contrast": [[1, -1, 0, 0], [-2, 2, 0, 0]]}, "linearly dependent"),
        ({"contrast": [1, -1, 0, 0], "terms": 0}, "not both"),
    ],
)
def test_bad_hypotheses(marrow_fit, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        marrow_fit.test(**options)


def test_a_result_too_large_for_memory_is_refused(draw):
    with pytest.raises(ValueError, match="Not enough memory for 1000000 curves"):
        censel.fit(*draw(50)).predict_survival(np.zeros((10**6, 2)), np.ones(10**6))


def test_only_synthetic_methods_have_synthetic_responses(marrow_fit):
    with pytest.raises(ValueError, match="'koul' or 'leurgans'"):
        marrow_fit.synthetic_responses()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_without_events(separated, method, sign):
    x, time, event = separated
    with pytest.warns(censel.InfiniteEstimateWarning, match="'x1' is not finite") as caught:
        fit = censel.fit(x * [1, sign], time, event, method=method)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert fit.coef[1] == sign * np.inf
    with pytest.warns(censel.IntervalWarning, match="'x1' has an infinite end"):
        ends = fit.conf_int(calibration="asymptotic")
    assert np.isfinite(ends[0]).all()
    assert ends[1, int(sign > 0)] == sign * np.inf


def test_an_empty_confidence_set(draw):
    x, time, event = draw(80)
    fit = censel.fit(x, time, event, method="buckley-james", auxiliary=x[:, 0] - 0.5)
    with pytest.warns(censel.IntervalWarning, match="is empty: the data contradict"):
        assert np.isnan(fit.conf_int(terms=0, calibration="asymptotic")).all()
