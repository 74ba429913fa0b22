"""Slow, literal numpy twins of the kernels, written from the formulas of docs/formulas.md.

They share no code with the package. Throughout, `e` holds residuals, `d` event flags and `x` one
row for each subject. Results follow the subjects' order, and only equal numbers tie.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def with_ones(x):
    return np.column_stack([np.ones(len(x)), x])


def reclassified(e, d):
    """The flags, with every residual at the maximum counted as an event."""
    return np.where(e == e.max(), 1, d)


def kaplan_meier(e, d):
    """The distinct residuals, the survival beyond each, and the Nelson-Aalen sum."""
    values = np.unique(e)
    hazard = np.array([d[e == u].sum() / (e >= u).sum() for u in values])
    return values, np.cumprod(1 - hazard), np.cumsum(hazard)


def masses(e, d):
    """Each subject's share of the Kaplan-Meier jump at its residual."""
    values, survival, _ = kaplan_meier(e, d)
    before = np.r_[1, survival[:-1]][values.searchsorted(e)]
    return d * before / (e >= e[:, None]).sum(axis=1)


def mean_beyond(e, d, published=False):
    """m(e_i) for each subject."""
    mass = masses(e, d if published else reclassified(e, d))
    result = e.astype(float)
    for i, u in enumerate(e):
        if published and (tail := 1 - mass[e <= u].sum()) > 1e-12:
            result[i] = (mass * e)[e >= u].sum() / tail
        elif not published and u < e.max():
            result[i] = np.average(e[e > u], weights=mass[e > u])
    return result


def pair_sums(x, e, d, sign=False):
    """R_i, the sum over j of Gehan's or Kendall's kernel."""
    first = d[:, None] * (e > e[:, None]).astype(float)
    gaps = x[:, None] - x
    return np.einsum("ij,ijk->ik", first - first.T, np.sign(gaps) if sign else gaps)


def pseudo_values(x, e, d, sign=False):
    """The jackknife of the U-statistic, by leaving each subject out in turn."""
    n = len(e)

    def statistic(kept):
        m = kept.sum()
        return pair_sums(x[kept], e[kept], d[kept], sign).sum(axis=0) / (m * (m - 1))

    left_out = np.array([statistic(kept) for kept in ~np.eye(n, dtype=bool)])
    return n * statistic(np.ones(n, bool)) - (n - 1) * left_out


def gehan_loss(e, d):
    return (d[:, None] * np.maximum(e - e[:, None], 0)).sum()


def gehan_programme(x, y, d):
    """The slopes at which HiGHS minimises Gehan's loss, through the dual linear programme."""
    i, j = np.nonzero(d[:, None] * (1 - np.eye(len(y))))
    gaps = sparse.csr_array((x[j] - x[i]).T)
    result = linprog(y[i] - y[j], A_eq=gaps, b_eq=np.zeros(x.shape[1]), bounds=(0, 1))
    assert result.success
    return -result.eqlin.marginals


def martingale_rows(x, e, d, weight):
    """Weighted log-rank rows, where weight[i] is w(e_i)."""
    rows = np.zeros(x.shape)
    for u in np.unique(e):
        at_risk, fails = e >= u, d * (e == u)
        increment = fails - at_risk * (fails.sum() / at_risk.sum())
        rows += weight[e == u][0] * (x - x[at_risk].mean(axis=0)) * increment[:, None]
    return rows


def martingale_variance(x, e, d, weight):
    total = np.zeros((x.shape[1], x.shape[1]))
    for i in np.flatnonzero(d):
        total += weight[i] ** 2 * np.cov(x[e >= e[i]].T, bias=True)
    return total / len(e)


def imputed_rows(x, e, d, published=False):
    return (x - x.mean(axis=0)) * np.where(d, e, mean_beyond(e, d, published))[:, None]


def _divide(top, bottom):
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)


def quantile_rows(a, e, d, quantile, weight=1.0):
    """Yang's rows for the weights `a`. Subject i counts as weight[i] subjects."""
    a = a * np.reshape(weight, (-1, 1))
    hazards = _divide(a * (d * (e <= 0))[:, None], (e >= e[:, None]) @ a)
    return len(e) * hazards + np.log(1 - quantile)


def quantile_variance(a, e, d):
    total = np.zeros((a.shape[1], a.shape[1]))
    for i in np.flatnonzero(d * (e <= 0)):
        at_risk = a[e >= e[i]]
        sums = at_risk.sum(axis=0)
        total += _divide(at_risk.T @ at_risk, np.outer(sums, sums) * len(at_risk))
    return len(e) * total


def censoring_hazard(y, d, t, simultaneous, weight):
    at_risk = (y > t) | ((y == t) & (simultaneous | (d == 0)))
    return weight[(y == t) & (d == 0)].sum() / weight[at_risk].sum()


def synthetic(y, d, kind, stratum=None, simultaneous=False, weight=None):
    """Koul's or Leurgans's responses, or n times Stute's weights."""
    stratum = np.zeros(len(y)) if stratum is None else stratum
    weight = np.ones(len(y)) if weight is None else weight
    result = np.empty(len(y))
    for s in np.unique(stratum):
        ys, ds, ws = y[stratum == s], d[stratum == s], weight[stratum == s]
        times = np.unique(ys)
        hazard = np.array([censoring_hazard(ys, ds, t, simultaneous, ws) for t in times[:-1]])
        uncensored = np.r_[1, np.cumprod(1 - hazard)]  # P(C >= t) at each time
        integral = times[0] + np.r_[0, np.cumsum(np.diff(times) / uncensored[1:])]
        at = times.searchsorted(ys)
        result[stratum == s] = {
            "koul": ds * ys / uncensored[at],
            "leurgans": integral[at],
            "stute": reclassified(ys, ds) / uncensored[at],
        }[kind]
    return result


def synthetic_rows(z, y, d, beta, kind, stratum=None, simultaneous=False, weight=None):
    made = synthetic(y, d, kind, stratum, simultaneous, weight)
    return z * (made * (y - z @ beta) if kind == "stute" else made - z @ beta)[:, None]


def synthetic_variance(z, y, d, beta, kind, stratum=None, simultaneous=False):
    """The rows' mean square, less Li and Wang's correction for the estimated censoring curve."""
    stratum = np.zeros(len(y)) if stratum is None else stratum
    made = synthetic(y, d, kind, stratum, simultaneous)
    rows = synthetic_rows(z, y, d, beta, kind, stratum, simultaneous)
    total = rows.T @ rows
    for i in np.flatnonzero(d == 0):
        peers = stratum == stratum[i]
        later = peers & (y > y[i])
        if later.any():
            hazard = censoring_hazard(y[peers], d[peers], y[i], simultaneous, np.ones(peers.sum()))
            base = made[i] if kind == "leurgans" else 0
            parts = rows if kind == "stute" else z * (made - base)[:, None]
            mean = parts[later].mean(axis=0)
            total -= (1 - hazard) * np.outer(mean, mean)
    return total / len(y)


def inside_hull(rows):
    """Whether positive weights give the rows a mean of zero."""
    n = len(rows)
    equations = with_ones(rows).T
    equations = np.column_stack([equations, equations.sum(axis=1)])  # weights = slack + floor
    result = linprog(-np.eye(n + 1)[n], A_eq=equations, b_eq=np.eye(len(equations))[0])
    return result.success and result.x[n] > 1e-9


def tilted(rows, counts):
    """The masses that maximise sum(counts * log(mass)) and give the rows a mean of zero."""
    divisor = np.ones(len(rows))
    for _ in range(2000):
        scaled = rows * (np.sqrt(counts) / divisor)[:, None]
        step = np.linalg.lstsq(scaled, np.sqrt(counts), rcond=1e-11)[0]
        decrement = np.linalg.norm(scaled @ step)
        divisor = divisor + rows @ step / (1 + decrement)
        if decrement < 1e-9:
            return counts / counts.sum() / divisor
    raise AssertionError("the damped Newton iteration did not converge")


def el_ratio(rows):
    if not inside_hull(rows):
        return np.inf
    return -2 * np.log(len(rows) * tilted(rows, np.ones(len(rows)))).sum()


def score(rows, variance):
    total = rows.sum(axis=0)
    return total @ np.linalg.solve(variance, total) / len(rows)


def adjusted_ratio(rows, variance):
    return el_ratio(rows) * score(rows, variance) / score(rows, rows.T @ rows / len(rows))


def rank_constraint(x, e, d, gehan):
    """Zhou's g for each subject; it is used at the events only."""
    at_risk = e >= e[:, None]
    size = at_risk.sum(axis=1)[:, None]
    top = (x - at_risk @ x / size) * (size if gehan else 1)
    return _divide(top, masses(e, reclassified(e, d))[:, None])


def imputed_constraint(z, e, d):
    """Zhou and Li's g for each subject; it is used at the events only."""
    d = reclassified(e, d)
    mass = masses(e, d)
    g = _divide(z, mass[:, None])
    for i in np.flatnonzero(d == 0):
        g[e > e[i]] += z[i] / mass[e > e[i]].sum()
    return e[:, None] * g


def censored_ratio(g, e, d, stratum=None):
    """The censored-data likelihood ratio for the constraint sum(mass * g) = 0, by EM."""
    stratum = np.zeros(len(e)) if stratum is None else stratum
    beyond = (e > e[:, None]) & (stratum == stratum[:, None])
    event = (d == 1) | ~beyond.any(axis=1)
    beyond = beyond[~event][:, event]
    if not inside_hull(g[event]):
        return np.inf

    def maximum(rows):
        mass = np.full(event.sum(), 1 / event.sum())
        for _ in range(5000):
            previous, mass = mass, tilted(rows, 1 + mass * ((1 / (beyond @ mass)) @ beyond))
            if np.abs(mass / previous - 1).max() < 1e-7:
                return np.log(mass).sum() + np.log(beyond @ mass).sum()
        raise AssertionError("EM did not converge")

    return 2 * (maximum(0 * g[event]) - maximum(g[event]))
