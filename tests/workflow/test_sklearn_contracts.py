"""What scikit-learn's meta-estimators and scikit-survival expect of an estimator."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.utils import get_tags

import censel
from censel.sklearn import CensoredRegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 3))
TIME = np.exp(X @ [1, 0, -0.7] + 0.3 * RNG.normal(size=150))
STATUS = (RNG.random(150) < 0.9).astype(int)
Y = np.empty(150, dtype=[("event", bool), ("time", float)])
Y["event"], Y["time"] = STATUS == 1, TIME
FRAME = pd.DataFrame(X, columns=list("abc")).assign(site=list("xyz") * 50)


def test_the_advised_outcome_passes_the_checks_of_meta_estimators():
    with pytest.raises(TypeError) as error:
        CensoredRegressor().fit(X, TIME)
    advice = re.search(r"numpy\..*\)(?=, or)", str(error.value))[0]
    for y in (Y, eval(advice, {"numpy": np, "status": STATUS, "time": TIME})):
        selector = RFE(CensoredRegressor(), n_features_to_select=2).fit(X, y)
        assert selector.support_.tolist() == [True, False, True]
        bag = BaggingRegressor(CensoredRegressor(), n_estimators=3, random_state=0).fit(X, y)
        assert_allclose(bag.predict([[0, 0, 0], [1, 0, 0]]), [1, np.e], rtol=0.2)
    search = GridSearchCV(selector, {"n_features_to_select": [1, 2]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"n_features_to_select": 2}


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_selector_says_to_encode_a_factor_first(dtype):
    frame = FRAME.astype({"site": dtype})
    selector = SelectFromModel(CensoredRegressor()).fit(frame, Y)
    for use in (selector.get_support, lambda: selector.transform(frame)):
        with pytest.raises(ValueError, match=r"4 columns into 5\. Encode them first"):
            use()
    assert_array_equal(selector.estimator_.coef_, censel.fit(frame, TIME, STATUS).coef)
    selector.fit(pd.get_dummies(frame, drop_first=True), Y)
    assert selector.get_feature_names_out().tolist() == ["a", "c"]


def test_censored_at_reaches_the_fit():
    y = Y.copy()
    y["time"] = np.ceil(TIME)
    options = {"resolution": 1, "rounding": "up"}
    slopes = set()
    for censored_at in ("end", "within", "start"):
        model = clone(CensoredRegressor(censored_at=censored_at, **options)).fit(X, y)
        expected = censel.fit(X, y["time"], STATUS, censored_at=censored_at, **options)
        assert_array_equal(model.coef_, expected.coef)
        slopes.add(model.coef_[0])
    assert len(slopes) > 1


def test_an_estimator_saved_without_censored_at_takes_its_default():
    old = CensoredRegressor(method="logrank")
    del old.censored_at
    model = pickle.loads(pickle.dumps(old))
    assert clone(model).get_params()["censored_at"] is None
    assert repr(model) == "CensoredRegressor(method='logrank')"
    assert_array_equal(model.fit(X, Y).coef_, censel.fit(X, TIME, STATUS, method="logrank").coef)


def test_there_are_no_coefficients_before_the_fit():
    assert not hasattr(CensoredRegressor(), "coef_")


@pytest.mark.parametrize("fitted", [[0, 1, 2], [2, 0, 1], [0.5, 1.5, 2.5]])
@pytest.mark.parametrize("new", [[0, 1, 2], [1, 2, 0], [7, 8, 9]])
def test_columns_without_text_names_are_read_by_position(fitted, new):
    model = CensoredRegressor(output="risk").fit(pd.DataFrame(X, columns=fitted), Y)
    frame = pd.DataFrame(X, columns=new)
    assert_allclose(model.predict(frame), -model.intercept_ - X @ model.coef_, atol=1e-12)
    assert model.score(frame, Y) == model.score(X, Y)
    curves = [model.predict_survival_function(rows[:2], return_array=True) for rows in (frame, X)]
    assert_array_equal(*curves)


@pytest.mark.parametrize(
    ("tag", "given", "same"),
    [
        ("sparse", sparse.csr_array(X), X),
        ("one_d_array", X[:, 0], X[:, :1]),
        ("string", FRAME[["site"]].to_numpy(str), np.eye(3)[np.arange(150) % 3, 1:]),
        ("categorical", FRAME[["site"]].astype("category"), np.eye(3)[np.arange(150) % 3, 1:]),
    ],
)
def test_the_tags_name_the_input_that_works(tag, given, same):
    model = CensoredRegressor()
    assert getattr(get_tags(model).input_tags, tag)
    assert_allclose(model.fit(given, Y).predict(given), model.fit(same, Y).predict(same))


def test_the_tags_say_when_times_must_be_positive():
    assert get_tags(CensoredRegressor()).target_tags.positive_only
    assert not get_tags(CensoredRegressor(time_transform="identity")).target_tags.positive_only


def test_a_curve_has_the_domain_that_scikit_survival_gives():
    cox = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis()
    ours, theirs = (
        model.fit(X, Y).predict_survival_function(X[:1])[0] for model in (CensoredRegressor(), cox)
    )
    assert ours.domain == theirs.domain
    assert ours(ours.domain[0]) == 1
