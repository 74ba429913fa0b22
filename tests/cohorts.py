"""Seeded survival data, for the tests of whole fits."""

from dataclasses import dataclass, field, replace

import numpy as np

import censel

STATISTICS = {
    "gehan": ("jel", "el", "censored-el", "score", "wald"),
    "kendall": ("jel", "el", "score", "wald"),
    "logrank": ("influence-el", "censored-el", "score", "wald"),
    "buckley-james": ("influence-el", "adjusted-el", "elee", "censored-el", "score", "wald"),
    "koul": ("adjusted-el", "elsd", "el", "score", "wald"),
    "leurgans": ("adjusted-el", "el", "score", "wald"),
    "stute": ("censored-el", "wald"),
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


def bundled(name, *covariates):
    """The complete rows of a bundled data set."""
    data = censel.datasets.load(name)
    x = np.column_stack([data[column] for column in covariates]).astype(float)
    time = data["weeks" if name == "freireich" else "days"]
    return Cohort(x, time, data["event"]).take(~np.isnan(x).any(axis=1))
