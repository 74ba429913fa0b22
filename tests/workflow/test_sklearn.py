import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import censel
from censel._core.order.concordance import count_pairs
from censel.sklearn import CensoredRegressor


def outcome(time, event):
    return np.array(list(zip(event, time, strict=True)), [("dead", "?"), ("days", "f8")])


def pair_loop(time, event, predicted):
    signs = [
        np.sign(float(predicted[j]) - float(predicted[i]))
        for i in range(len(time))
        for j in range(len(time))
        if event[i] and (time[j] > time[i] or (time[j] == time[i] and not event[j]))
    ]
    return signs.count(1), signs.count(0), signs.count(-1)


def concordance(time, event, predicted):
    longer, equal, shorter = pair_loop(time, event, predicted)
    return (longer + equal / 2) / (longer + equal + shorter)


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans(), st.integers(0, 9)), max_size=40))
def test_the_kernel_against_the_pair_loop(rows):
    time, event, predicted = np.array(sorted(rows, key=lambda row: row[0])).reshape(-1, 3).T
    rank = np.unique(predicted, return_inverse=True)[1].astype(np.uint32)
    counts = count_pairs(time.astype(float), event.astype(np.uint8), rank)
    assert counts == pair_loop(time, event, predicted)


def test_the_kernel_counts_past_32_bits():
    n = 100_000
    counts = count_pairs(np.arange(n * 1.0), np.ones(n, np.uint8), np.arange(n, dtype=np.uint32))
    assert counts == (n * (n - 1) // 2, 0, 0)


@pytest.mark.parametrize(
    ("time", "rank"), [([2, 1], [0, 1]), ([1, np.nan], [0, 1]), ([1, 2], [0, 2]), ([1, 2], [0])]
)
def test_the_kernel_checks_its_input(time, rank):
    with pytest.raises(ValueError, match="time"):
        count_pairs(np.array(time, float), np.ones(2, np.uint8), np.array(rank, np.uint32))


def test_it_is_the_fit_and_scores_predicted_times(draw, method):
    x, time, event = draw(60)
    x, time = x.round(1), np.ceil(time * 20)
    model = CensoredRegressor(method=method).fit(x, outcome(time, event))
    fit = censel.fit(x, time, event, method=method)
    assert_array_equal([model.intercept_, *model.coef_], [fit.intercept, *fit.coef])
    assert_array_equal(model.predict(x), fit.predict(x))
    expected = concordance(time, event, np.log(model.predict(x)).round(12))
    assert model.score(x, outcome(time, event)) == pytest.approx(expected)
    assert expected > 0.65


def test_the_score_exists_when_the_median_is_beyond_the_data(short_follow_up):
    x, time, event = short_follow_up
    model = CensoredRegressor().fit(x, y := outcome(time, event))
    with pytest.warns(censel.PredictionWarning):
        assert np.isnan(model.predict(x)).all()
    early = model.set_params(quantile=0.1).fit(x, y).predict(x)
    assert model.score(x, y) == pytest.approx(concordance(time, event, early))


def test_infinite_predictions_are_longest_and_tie(separated):
    x, time, event = separated
    with pytest.warns(censel.InfiniteEstimateWarning):
        model = CensoredRegressor().fit(x, outcome(time, event))
    seen = np.ones(80, bool)
    expected = concordance(time, seen, np.minimum(model.predict(x), 1e9))
    assert model.score(x, outcome(time, seen)) == pytest.approx(expected)


def test_pipelines_searches_and_feature_names(draw):
    x, time, event = draw(120)
    frame, y = pd.DataFrame(x, columns=["dose", "arm"]), outcome(time, event)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), CensoredRegressor())
    assert not hasattr(pipeline, "transform")
    scores = cross_val_score(pipeline, frame, y, cv=3, error_score="raise")
    assert_allclose(scores, cross_val_score(CensoredRegressor(), x, y, cv=3))
    grid = {"censoredregressor__method": ["gehan", "stute"]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(frame, y)
    assert search.best_score_ >= scores.mean() > 0.7
    best = search.best_estimator_[-1]
    assert tuple(best.feature_names_in_) == best.result_.names == ("dose", "arm")
    assert best.n_features_in_ == 2
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(frame), search.predict(frame))
    with pytest.raises(ValueError, match="feature names"):
        best.predict(frame.rename(columns={"arm": "group"}))


def test_a_clone_has_the_parameters_and_no_fit(draw):
    x, time, event = draw(80)
    model = CensoredRegressor(method="median", quantile=0.3, time_transform="log10")
    model.fit(x, outcome(time, event))
    expected = censel.fit(x, time, event, method="median", quantile=0.3, transform="log10")
    assert_array_equal(model.coef_, expected.coef)
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        clone(model).predict(x)


def test_text_columns_and_fields_in_either_order(draw):
    x, time, event = draw(60)
    frame = pd.DataFrame({"dose": x[:, 0], "arm": np.where(x[:, 1], "b", "a")})
    model = CensoredRegressor().fit(frame, np.rec.fromarrays([time, event]))
    assert_array_equal(model.coef_, censel.fit(x, time, event).coef)


def test_clear_errors(draw):
    x, time, event = draw(60)
    model = CensoredRegressor().fit(x, outcome(time, event))
    for y in (time, None, np.rec.fromarrays([event * 1, time])):
        with pytest.raises(TypeError, match="structured array with two fields"):
            CensoredRegressor().fit(x, y)
    with pytest.raises(ValueError, match="No pair of these 60 rows is comparable"):
        model.score(x, outcome(time, event & False))
    with pytest.raises(ValueError, match="X has 59 rows, but y has 60"):
        model.score(x[1:], outcome(time, event))
    with pytest.raises(ValueError, match="'days'"):
        model.score(x, outcome(np.where(event, time, np.nan), event))


def test_sample_weight_weighs_the_fit_and_the_score(draw):
    x, time, event = draw(60)
    y, weights = outcome(time, event), np.arange(60) % 3
    model = CensoredRegressor().fit(x, y, sample_weight=weights)
    assert_array_equal(model.coef_, censel.fit(x, time, event, weights=weights).coef)
    rows = np.repeat(np.arange(60), weights)
    expected = concordance(time[rows], event[rows], x[rows] @ model.coef_)
    assert_allclose(model.score(x, y, sample_weight=weights), expected)
    search = GridSearchCV(CensoredRegressor(), {"method": ["gehan", "logrank"]}, cv=2)
    assert search.fit(x, y, sample_weight=weights + 1).best_score_ > 0.6
    with pytest.raises(ValueError, match=r"sample_weight.*each of the 60 rows"):
        model.score(x, y, sample_weight=-weights)


def test_resolution_and_rounding_reach_the_fit(draw):
    x, time, event = draw(200)
    y = outcome(np.floor(4 * time), event)
    result = clone(CensoredRegressor(resolution=1, rounding="down")).fit(x, y).result_
    assert (result.resolution, result.rounding) == (1, "down")
    y = outcome(np.ceil(4 * time), event)
    assert CensoredRegressor(resolution=0).fit(x, y).result_.resolution == 0
