import literal
import numpy as np
import pytest
from cohorts import ASYMPTOTIC, bundled, cohort
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import chi2

import censel


def iterate(data, slopes, steps):
    """The path of the classical iteration."""
    centred, path = data.x - data.x.mean(axis=0), []
    for _ in range(steps):
        e = (data.y - data.x @ slopes).round(12)
        total = literal.imputed_rows(data.x, e, data.event).sum(axis=0)
        path.append(slopes := slopes + np.linalg.solve(centred.T @ centred, total))
    return np.array(path)


def test_freireichs_cycle_gives_its_mean_and_no_warning():
    data = bundled("freireich", "treated")
    cycle = iterate(data, np.zeros(1), 60)[-2:, 0]
    assert_allclose(np.sort(cycle), [1.334, 1.337], atol=6e-4)  # Leurgans (1987), Table 1
    fit = data.fit("buckley-james")
    assert_allclose(fit.coef, cycle.mean(), atol=1e-6)
    assert fit.converged
    assert "cycle of 2 points" in fit.message


@pytest.mark.parametrize("seed", range(5))
def test_the_estimate_is_where_the_classical_iteration_ends(seed):
    data = cohort(seed, 40)
    fit = data.fit("buckley-james")
    start = np.linalg.lstsq(literal.with_ones(data.x), data.y, rcond=None)[0][1:]
    end = iterate(data, start, 70)[-30:]
    assert_allclose(fit.coef, end.mean(axis=0), rtol=0, atol=1e-6 + 0.1 * np.ptp(end, axis=0).max())
    assert ("cycle" in fit.message) == (np.ptp(end, axis=0).max() > 1e-7)
    e = data.y - data.x @ fit.coef
    assert_allclose(fit.intercept, literal.masses(e, literal.reclassified(e, data.event)) @ e)


@pytest.mark.parametrize("r", [1, 2])
def test_auxiliary_information_adds_rows_and_degrees_of_freedom(r):
    data = cohort(0)
    g = data.x[:, :r]
    fit = data.fit("buckley-james", auxiliary=g)
    assert_allclose(fit.coef, data.fit("buckley-james").coef)
    e = data.y - data.x @ [0.4, 0.6]
    rows = np.hstack([g, literal.imputed_rows(data.x, e, data.event)])
    inner = literal.martingale_variance(
        data.x, e, data.event, e - literal.mean_beyond(e, data.event)
    )
    expected = literal.adjusted_ratio(rows, block_diag(g.T @ g / len(e), inner))
    result = fit.test([0.4, 0.6], **ASYMPTOTIC)
    assert (result.statistic_name, result.df) == ("adjusted-el", 2 + r)
    assert_allclose([result.statistic, result.pvalue], [expected, chi2.sf(expected, 2 + r)])
    assert fit.test(0.5, terms="x0", **ASYMPTOTIC).df == 1 + r


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("calibration", ["asymptotic", "bootstrap"])
def test_auxiliary_information_that_the_data_contradict_gives_an_empty_set(p, calibration):
    data = cohort(0, 80, p)
    # In days the uncentred rows are nearly a multiple of x, and resamples reject nothing.
    fit = data.but(time=data.time / 150).fit("buckley-james", auxiliary=data.x[:, :1] - 1)
    with pytest.warns(censel.IntervalWarning, match="contradict the auxiliary"):
        assert np.isnan(fit.conf_int(terms=0, calibration=calibration, n_resamples=199)).all()


@pytest.mark.parametrize("statistic", ["influence-el", "censored-el", "wald"])
def test_statistics_that_cannot_use_auxiliary_information_refuse(statistic):
    data = cohort(0)
    with pytest.raises(ValueError, match="cannot use auxiliary"):
        data.fit("buckley-james", auxiliary=data.x[:, :1]).test(statistic=statistic)
