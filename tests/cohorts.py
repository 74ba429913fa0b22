"""Seeded survival data, for the tests of whole fits."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.testing import assert_allclose

import censel

STATISTICS = {
    "gehan": ("jel", "el", "censored-el", "score", "wald"),
    "kendall": ("jel", "el", "score", "wald"),
    "logrank": ("influence-el", "censored-el", "score", "wald"),
    "buckley-james": ("influence-el", "adjusted-el", "elee", "censored-el", "score", "wald"),
    "koul": ("adjusted-el", "elsd", "el", "score", "wald"),
    "leurgans": ("adjusted-el", "el", "score", "wald"),
    "stute": ("adjusted-el", "censored-el", "wald"),
    "median": ("el", "adjusted-el", "score", "wald"),
}
METHODS = tuple(STATISTICS)
PAIRS = tuple((method, statistic) for method in METHODS for statistic in STATISTICS[method])
FOR_DESIGNS = METHODS[:4]
RESAMPLED = ("jel", "el", "influence-el", "adjusted-el")
ASYMPTOTIC = {"calibration": "asymptotic"}


@dataclass(frozen=True)
class Cohort:
    x: np.ndarray
    time: np.ndarray
    event: np.ndarray
    options: dict = field(default_factory=dict)
    """Of `censel.fit`. Those that are arrays have an entry for each row."""

    @property
    def y(self):
        return np.log(self.time)

    def fit(self, method="gehan", **options):
        return censel.fit(self.x, self.time, self.event, method=method, **self.options | options)

    def take(self, index):
        options = {name: v[index] if np.ndim(v) else v for name, v in self.options.items()}
        return Cohort(self.x[index], self.time[index], self.event[index], options)

    def using(self, **options):
        return self.but(options=self.options | options)

    def but(self, **changes):
        return replace(self, **changes)

    def in_months(self):
        return self.but(time=np.ceil(self.time / 30))

    def rounded(self, direction):
        to_whole = {"up": np.ceil, "down": np.floor, "nearest": np.rint}[direction]
        return self.but(time=to_whole(self.time))

    def tied(self):
        """In months that are taken as exact, as the literal formulas take them."""
        return self.in_months().using(resolution=0)


def cohort(seed, n=60, p=2, binary=0, censoring=1.2):
    """Log days are 5 + x @ (0.5, ..., 0.5) + N(0, 0.7^2). The last `binary` columns are 0/1.

    Log censoring times are N(5 + censoring, 1.5^2), which by default censors about a quarter.
    """
    rng = np.random.default_rng([seed, n, p])
    x = rng.normal(size=(n, p))
    x[:, p - binary :] = x[:, p - binary :] > 0
    y, limit = x.sum(axis=1) / 2 + rng.normal(0, 0.7, n), rng.normal(censoring, 1.5, n)
    return Cohort(x, np.exp(5 + np.minimum(y, limit)), (y <= limit).astype(int))


def registry(seed, n, slopes=(0.4, -0.2), spread=0.9, end=36):
    """Unrounded months, with a binary and a normal covariate. Follow-up stops at `end`."""
    rng = np.random.default_rng([seed, n])
    x = np.column_stack([rng.integers(2, size=n), rng.normal(size=n)])
    time = np.exp(1.5 + x @ slopes + rng.normal(0, spread, n))
    limit = np.minimum(rng.exponential(60, n), end)
    return Cohort(x, np.minimum(time, limit), (time <= limit).astype(int))


STUDIES = ("weights", "strata", "cluster", "pairs", "entry", "episodes", "everything")


def study(name, seed=0, n=120):
    """A cohort of two covariates, collected in one of the ways of `STUDIES`."""
    data, rng, label = cohort(seed, n, binary=1), np.random.default_rng(seed), np.arange(n)
    if name in ("weights", "everything"):
        data = data.using(weights=rng.uniform(0.5, 3, n))
    if name in ("strata", "everything"):
        data = data.using(strata=label % 3).but(time=data.time * 1.5 ** (label % 3))
    if name in ("cluster", "everything"):
        data = data.using(cluster=label // 2)
    if name == "pairs":
        data = data.using(strata=label // 2)
    if name in ("entry", "everything"):
        entry = rng.uniform(0, 100, n) * (rng.random(n) < 0.6)
        data = data.using(entry=entry).take(entry < data.time)
    if name in ("episodes", "everything"):  # the treated start midway
        data = cut(data, rng.uniform(20, 150, len(data.time)) * data.x[:, 1])
        data.x[np.r_[np.diff(data.options["subject"]) == 0, False], 1] = 0
    return data


def cut(data, at):
    """Each row that spans its time `at`, as two episodes."""
    n = len(data.time)
    data = data.but(options={"entry": np.zeros(n), "subject": np.arange(n)} | data.options)
    rows = np.repeat(np.arange(n), 1 + ((data.options["entry"] < at) & (at < data.time)))
    data, first = data.take(rows), np.flatnonzero(np.diff(rows) == 0)
    data.time[first] = data.options["entry"][first + 1] = at[rows[first]]
    data.event[first] = 0
    return data


def assert_same_fit(found, expected, tolerance=0.0, **how):
    """In standard errors: the estimate, its error, an interval, and a test on resamples."""
    unit, how = expected.std_err, {"n_resamples": 49} | how
    assert_allclose((found.coef - expected.coef) / unit, 0, atol=tolerance)
    assert_allclose(found.std_err / unit, 1, rtol=tolerance)
    assert_allclose((found.intercept - expected.intercept) / unit.max(), 0, atol=tolerance)
    ends = [fit.conf_int(terms=0, **how) for fit in (found, expected)]
    assert_allclose(*ends, rtol=0, atol=tolerance * unit[0])
    tests = [fit.test(expected.coef + 0.7 * unit, **how) for fit in (found, expected)]
    assert_allclose(*([test.statistic, test.pvalue] for test in tests), rtol=tolerance)


def bundled(name, *covariates):
    """The complete rows of a bundled data set."""
    data = censel.datasets.load(name)
    x = np.column_stack([data[column] for column in covariates]).astype(float)
    time = data["weeks" if name == "freireich" else "days"]
    return Cohort(x, time, data["event"]).take(~np.isnan(x).any(axis=1))
