"""scikit-survival's own scorers, on the scikit-learn estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from censel.sklearn import CensoredRegressor

metrics = pytest.importorskip("sksurv.metrics")


@pytest.fixture(scope="module")
def data(draw):
    x, time, event = draw(400)
    return x, np.rec.fromarrays([event & (time < 2), np.minimum(time, 2)], names="event,time")


def harrell(model, x, y):
    return metrics.concordance_index_censored(y["event"], y["time"], model.predict(x))[0]


@pytest.mark.parametrize("scorer", ["harrell", "ipcw", "brier"])
def test_a_true_model_ranks_above_a_shuffled_one(data, scorer):
    x, y = data
    model = CensoredRegressor(output="risk")
    if scorer == "ipcw":
        model = metrics.as_concordance_index_ipcw_scorer(model, tau=1.8)
    elif scorer == "brier":
        model = metrics.as_integrated_brier_score_scorer(model, np.linspace(0.4, 1.8, 10))
    grid = {f"{'estimator__' * (scorer != 'harrell')}method": ["gehan", "logrank"]}
    scoring = harrell if scorer == "harrell" else None
    search = GridSearchCV(model, grid, scoring=scoring, cv=3, error_score="raise")
    true, shuffled = (
        search.fit(columns, y).best_score_
        for columns in (x, np.random.default_rng(0).permutation(x))
    )
    assert true > shuffled + (0.03 if scorer == "brier" else 0.15)


def test_risks_and_curves_agree_with_the_fit(data):
    x, y = data
    times, risks = (CensoredRegressor(output=output).fit(x, y) for output in ("time", "risk"))
    assert_allclose(np.ptp(np.log(times.predict(x)) + risks.predict(x)), 0, atol=1e-12)
    assert_allclose(harrell(risks, x, y), times.score(x, y))
    assert risks.score(x, y) == times.score(x, y)
    curves = times.predict_survival_function(x[:3])
    expected = times.result_.predict_survival(x[:3], [0, 0.5, 9])
    assert_array_equal([curve([0, 0.5, 9]) for curve in curves], expected)
    assert curves[1](0.5) == expected[1, 1]
    assert_array_equal([c.y for c in curves], times.predict_survival_function(x[:3], True))
    with pytest.raises(ValueError, match="output"):
        CensoredRegressor(output="hazard").fit(x, y)
