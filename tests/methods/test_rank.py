import literal
import numpy as np
import pytest
from cohorts import Cohort, bundled, cohort
from numpy.testing import assert_allclose

import censel


def check_minimum(data):
    fit = data.fit("gehan")
    best = literal.gehan_programme(data.x, data.y, data.event)
    ours, theirs = (literal.gehan_loss(data.y - data.x @ b, data.event) for b in (fit.coef, best))
    assert fit.converged
    assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize(
    "columns",
    [
        ("freireich", "treated"),
        ("stanford1974", "age", "t5"),
        ("stanford1980", "age", "t5"),
        ("bone_marrow", "fab", "group", "patient_age", "donor_age", "age_product", "wait"),
    ],
    ids=lambda columns: columns[0],
)
def test_gehan_attains_the_linear_programme_on_bundled_data(columns):
    check_minimum(bundled(*columns))


@pytest.mark.parametrize("p", range(1, 9))
@pytest.mark.parametrize("ties", ["none", "times", "all"])
def test_gehan_attains_the_linear_programme_on_random_data(p, ties):
    for seed in range(2):
        data = cohort(seed, 25 + 4 * p, p, binary=p // 2)
        if ties != "none":
            data = data.tied()
        if ties == "all":
            data = data.but(x=data.x.round(), time=np.ceil(data.time / 3))
        check_minimum(data)


def test_gehan_returns_the_middle_of_a_flat_minimum():
    # Uncensored, the loss is flat between the middle two of the differences 1, 4, 6 and 9.
    fit = censel.fit([0, 0, 1, 1], [1, 4, 5, 10], [1, 1, 1, 1], transform="identity")
    assert_allclose(fit.coef, [5], rtol=1e-9)


@pytest.mark.parametrize("method", ["gehan", "kendall"])
@pytest.mark.parametrize("seed", range(4))
def test_two_uncensored_groups_give_the_hodges_lehmann_shift(method, seed):
    y, x = np.random.default_rng(seed).normal(size=14), np.repeat([0, 1], [6, 8])
    fit = censel.fit(x, y, np.ones(14), method=method, transform="identity")
    assert_allclose(fit.coef, np.median(y[6:, None] - y[:6]), atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_a_flat_minimum_in_two_dimensions_gives_a_point_inside_it(seed):
    rng = np.random.default_rng(seed)
    x = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (2, 1)).astype(float)
    data = Cohort(x, np.exp(rng.normal(size=8)), np.ones(8, int))
    coef = data.fit("gehan").coef

    def reach(direction):
        """How far the loss stays at its minimum."""
        steps = np.geomspace(1e-6, 3, 200)
        losses = [
            literal.gehan_loss(data.y - x @ (coef + t * direction), data.event) for t in steps
        ]
        lowest = literal.gehan_loss(data.y - x @ coef, data.event)
        return steps[np.array(losses) <= lowest + 1e-9].max(initial=0)

    check_minimum(data)
    for direction in np.array([[1, 0], [0, 1], [1, 1], [1, -1]]):
        ahead, behind = reach(direction), reach(-direction)
        assert min(ahead, behind) >= 0.1 * (ahead + behind)


def kendall(data, slopes):
    return literal.pair_sums(data.x, data.y - data.x @ slopes, data.event, sign=True)


def logrank(data, slopes):
    e = data.y - data.x @ slopes
    return literal.martingale_rows(data.x, e, data.event, np.ones(len(e)))


@pytest.mark.parametrize("rows", [kendall, logrank])
@pytest.mark.parametrize("seed", range(3))
def test_with_one_covariate_the_function_changes_sign_at_the_estimate(rows, seed):
    data = cohort(seed, 40, 1)
    coef = data.fit(rows.__name__).coef
    assert rows(data, coef - 1e-7).sum() * rows(data, coef + 1e-7).sum() <= 0


@pytest.mark.parametrize("rows", [kendall, logrank])
@pytest.mark.parametrize("p", [2, 5])
def test_with_several_the_function_is_near_zero(rows, p):
    data = cohort(0, 200, p, binary=1)
    found = rows(data, data.fit(rows.__name__).coef)
    variance = found.T @ found / 200 * (4 if rows is kendall else 1)
    assert literal.score(found, variance) < 0.1**2
