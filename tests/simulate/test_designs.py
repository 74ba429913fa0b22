"""The twelve designs against the distributions that the papers state, and a user's own design."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from censel.simulate import DESIGNS, Design
from censel.simulate._design import censoring_constant

N = 20_000
HALF, UNIFORM = stats.norm(0, 0.5), stats.uniform(0, 1)


def normal(sd, slope=0):
    return lambda x, c: stats.norm(c + slope * x, sd).cdf


def on_the_time_scale(distribution):
    return lambda x, c: lambda log_time: distribution(np.exp(c)).cdf(np.exp(log_time))


# The distributions of x, of log(time) given x, and of the log censoring time given x and c.
PAPERS = {
    "fang-A": (HALF, lambda x: stats.norm(1 + x, 0.5), normal(4)),
    "fang-B": (None, lambda x: stats.norm(1 + x, 0.5), normal(4)),
    "fang-C": (HALF, lambda x: stats.weibull_min(1.843, loc=x), normal(4)),
    "fang-D": (HALF, lambda x: stats.norm(1 + x, 0.5), normal(np.sqrt(15), slope=2)),
    "fang-E": (HALF, lambda x: stats.norm(1 + x, abs(x)), normal(4)),
    "zhao-yang-1": (UNIFORM, lambda x: stats.norm(x, 0.5), normal(0.5)),
    "zhao-yang-2": (UNIFORM, lambda x: stats.norm(x, 0.5), normal(0.5, slope=1)),
    "zhao-yang-3": (UNIFORM, lambda x: stats.norm(x, 0.5), normal(0.5)),
    "zhao-yang-4": (UNIFORM, lambda x: stats.norm(x, 0.5), normal(0.5, slope=1)),
    "bouadoumou-1": (
        stats.uniform(-1, 2),
        lambda x: stats.gumbel_l(2 * x),
        on_the_time_scale(lambda c: stats.uniform(0, c)),
    ),
    "bouadoumou-2": (
        stats.uniform(0.5, 1),
        lambda x: stats.norm(2 * x, 1),
        on_the_time_scale(lambda c: stats.expon(c, 2)),
    ),
    "bouadoumou-3": (stats.norm(1, 0.5), lambda x: stats.norm(x, 0.5), normal(4)),
}


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > 1e-4


@pytest.fixture(scope="module")
def own():
    return Design(
        coef=[0.5, -1],
        intercept=2,
        covariates=lambda rng, n: rng.normal(size=(n, 2)),
        errors=lambda rng, x: rng.logistic(size=len(x)),
        censoring=lambda rng, x, c: c + rng.normal(size=len(x)),
    )


def test_every_design_is_checked():
    assert list(DESIGNS) == list(PAPERS)


@pytest.mark.parametrize("name", PAPERS)
def test_a_design_has_the_distributions_of_its_paper(name):
    covariate, response, censoring = PAPERS[name]
    X, time, event = DESIGNS[name].sample(N, censoring=0, rng=1)
    x = X[:, 0]
    assert event.all()
    if covariate is None:
        assert set(x) == {-0.5, 0.5}
        assert stats.binomtest(int((x > 0).sum()), N).pvalue > 1e-4
    else:
        assert is_uniform(covariate.cdf(x))
    limit = DESIGNS[name].censoring(np.random.default_rng(2), X, 0.7)
    for ranks in (response(x).cdf(np.log(time)), censoring(x, 0.7)(limit)):
        assert is_uniform(ranks)
        assert abs(np.corrcoef(x, ranks)[0, 1]) < 4 / np.sqrt(N)


@pytest.mark.parametrize("name", PAPERS)
def test_only_the_fixed_designs_repeat_their_covariates(name):
    first, second = (DESIGNS[name].sample(40, censoring=0, rng=seed)[0] for seed in (1, 2))
    assert np.array_equal(first, second) == (name in ("zhao-yang-1", "zhao-yang-2"))


def test_the_grid_is_i_over_n():
    assert_array_equal(DESIGNS["zhao-yang-2"].sample(4, censoring=0)[0].T, [[0.25, 0.5, 0.75, 1]])


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("share", [0.1, 0.75])
def test_the_share_censored_is_the_one_asked_for(name, share):
    event = DESIGNS[name].sample(N, censoring=share, rng=3)[2]
    assert abs(1 - event.mean() - share) < 4 * np.sqrt(share * (1 - share) / N)


@pytest.mark.parametrize(
    ("name", "shares", "constants"),
    [
        ("bouadoumou-1", [0.15, 0.3, 0.45, 0.6], np.log([11.25, 4.2, 2, 0.95])),
        ("bouadoumou-2", [0.15, 0.3, 0.45, 0.6], np.log([23.15, 12.5, 6.85, 3.8])),
        ("bouadoumou-3", [0.1, 0.3, 0.5, 0.75], [6.1, 3.1, 1, -1.8]),
    ],
)
def test_the_thesis_constants_give_its_approximate_shares(name, shares, constants):
    X, time, _ = DESIGNS[name].sample(200_000, censoring=0, rng=4)
    limits = [DESIGNS[name].censoring(np.random.default_rng(5), X, c) for c in constants]
    assert_allclose((np.log(time) > limits).mean(axis=1), shares, atol=0.025)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.75])
def test_the_constant_matches_its_closed_form(share):
    """In model A, log(time) less the log censoring time is N(1 - c, 16.5)."""
    constant = censoring_constant(DESIGNS["fang-A"], N, share)
    assert stats.norm(1 - constant, np.sqrt(16.5)).sf(0) == pytest.approx(share, abs=0.004)


def test_a_design_of_ones_own(own):
    X, whole, _ = own.sample(N, censoring=0, rng=6)
    assert is_uniform(stats.logistic.cdf(np.log(whole) - 2 - X @ [0.5, -1]))
    same, time, event = own.sample(N, censoring=0.4, rng=6)
    assert_array_equal(same, X)
    assert_array_equal(time[event], whole[event])
    assert (time[~event] < whole[~event]).all()
    assert event.mean() == pytest.approx(0.6, abs=0.014)
    assert repr(own) == "<censel.simulate.Design custom: coef=[0.5, -1.0]>"


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"coef": []}, ValueError, "one slope for each covariate"),
        ({"coef": [1, np.nan]}, ValueError, "coef must be finite"),
        ({"intercept": [1, 2]}, ValueError, "intercept must be one number"),
        ({"censoring": 0.3}, TypeError, r"censoring must be a function of \(rng, x, c\)"),
        ({"coef": [1, 2, 3]}, ValueError, r"covariates gave shape \(5000, 2\).*\(5000, 3\)"),
        ({"errors": lambda rng, x: rng.normal()}, ValueError, r"errors gave shape \(\)"),
        ({"errors": lambda rng, x: x[:, 0] * np.nan}, ValueError, "errors gave NaN"),
        ({"errors": lambda rng, x: rng.standard_cauchy(len(x)) * 99}, ValueError, "np.clip"),
        ({"censoring": lambda rng, x, c: x[:, 0] - c}, ValueError, "from 0% to 100%.*grow with c"),
        ({"censoring": lambda rng, x, c: np.full(len(x), 99 * (c > 0) - 50)}, ValueError, "jumps"),
    ],
)
def test_a_faulty_design_says_what_is_wrong(own, change, error, message):
    with pytest.raises(error, match=message):
        replace(own, **change).sample(5000, rng=0)
