"""Seeded inputs for the kernels, and each kernel beside its literal twin."""

from dataclasses import dataclass, replace

import literal
import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from censel._core.equations.kendall import KendallEquations
from censel._core.equations.pairs import GehanEquations
from censel._core.equations.quantile import QuantileEquations
from censel._core.equations.risk_sets import ImputedEquations, InfluenceEquations, LogRankEquations
from censel._core.equations.synthetic import SyntheticEquations
from censel._core.order.ordering import Ordering
from censel._core.order.sorting import dense_ranks

# The kernels work in blocks of 128.
SIZES = (1, 2, 3, 4, 5, 8, 25, 127, 128, 129, 257)


@dataclass(frozen=True)
class Problem:
    """Subjects in order of stratum and y. The numbers are dyadic, so residuals tie exactly."""

    x: np.ndarray
    y: np.ndarray
    d: np.ndarray
    stratum: np.ndarray
    auxiliary: np.ndarray
    lowest: np.ndarray
    beta: np.ndarray
    """The intercept, then the slopes."""
    copies: np.ndarray | None = None

    @property
    def n(self):
        return len(self.y)

    @property
    def slopes(self):
        return self.beta[1:]

    @property
    def e(self):
        return self.y - self.x @ self.slopes

    @property
    def z(self):
        return literal.with_ones(self.x)

    def ordering(self, stratified=False):
        first = np.unique(self.stratum, return_index=True)[1]
        bounds = np.r_[first, self.n] if stratified else None
        roundoff = np.zeros(len(self.beta))
        return Ordering(self.x, self.y, self.d, roundoff, copies=self.copies, bounds=bounds)

    def take(self, index):
        names = ("x", "y", "d", "stratum", "auxiliary")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def written_out(self, copies):
        return self.take(np.repeat(np.arange(self.n), copies.astype(int)))

    def repeated(self):
        """With subjects repeated one to five times: merged, and written out."""
        copies = 1.0 + np.arange(self.n) ** 2 % 5
        return replace(self, copies=copies), self.written_out(copies)


def problem(seed, n, p=2, grain=2, seen=0.6, strata=1):
    """Values are multiples of 1 / grain, and a share `seen` of the subjects are events."""
    rng = np.random.default_rng([seed, n])

    def draw(*shape):
        return np.round(rng.normal(size=shape) * grain) / grain

    x, y, stratum = draw(n, p), draw(n), rng.integers(strata, size=n).astype(np.int32)
    d = (rng.random(n) < seen).astype(np.uint8)
    beta = rng.integers(-1, 2, p + 1) / 4
    whole = Problem(x, y, d, stratum, draw(n, 2), x.min(axis=0), beta)
    return whole.take(np.lexsort((y, stratum)))


def problems(smallest=1, largest=30):
    return st.builds(
        problem,
        seed=st.integers(0, 2**20),
        n=st.integers(smallest, largest),
        p=st.integers(1, 4),
        grain=st.sampled_from([1, 2, 2**20]),
        seen=st.sampled_from([0.6, 0.3, 0.0, 1.0]),
        strata=st.integers(1, 3),
    )


def assert_close(actual, expected, tolerance=1e-11):
    """Equal, to a tolerance that is relative to the largest entry or to one."""
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=1))


class Pairs:
    smallest = 3

    def __init__(self, sign, jackknife=False):
        self.sign, self.jackknife = sign, jackknife

    def kernel(self, q):
        if self.sign:
            return KendallEquations(q.ordering(), self.jackknife, *dense_ranks(q.x))
        return GehanEquations(q.ordering(), self.jackknife)

    def twin(self, q):
        if self.jackknife:
            rows = literal.pseudo_values(q.x, q.e, q.d, self.sign)
            return rows, rows.T @ rows / q.n
        rows = literal.pair_sums(q.x, q.e, q.d, self.sign) / (q.n - 1)
        return rows, 4 * rows.T @ rows / q.n


class Martingale:
    smallest = 1

    def __init__(self, imputing):
        self.imputing = imputing

    def kernel(self, q):
        return (InfluenceEquations if self.imputing else LogRankEquations)(q.ordering())

    def twin(self, q):
        weight = q.e - literal.mean_beyond(q.e, q.d) if self.imputing else np.ones(q.n)
        arguments = (q.x, q.e, q.d, weight)
        return literal.martingale_rows(*arguments), literal.martingale_variance(*arguments)


class Imputed:
    smallest, origin = 1, 0.75

    def __init__(self, published, auxiliary=False):
        self.published, self.auxiliary = published, auxiliary

    def kernel(self, q):
        origin = np.full(len(q.slopes), self.origin)
        auxiliary = q.auxiliary if self.auxiliary else None
        return ImputedEquations(q.ordering(), origin, self.published, auxiliary)

    def twin(self, q):
        e = q.y - (q.x + self.origin) @ q.slopes
        rows = literal.imputed_rows(q.x, e, q.d, self.published)
        weight = e - literal.mean_beyond(e, q.d, self.published)
        variance = literal.martingale_variance(q.x, e, q.d, weight)
        if not self.auxiliary:
            return rows, variance
        g = q.auxiliary
        return np.hstack([g, rows]), block_diag(g.T @ g / q.n, variance)


class Quantile:
    smallest = 1

    def __init__(self, quantile):
        self.quantile = quantile

    def kernel(self, q):
        return QuantileEquations(q.ordering(), q.lowest, self.quantile)

    def twin(self, q):
        arguments = (literal.with_ones(q.x - q.lowest), q.e - q.beta[0], q.d)
        rows = literal.quantile_rows(*arguments, self.quantile)
        return rows, literal.quantile_variance(*arguments)


class Synthetic:
    smallest = 1

    def __init__(self, kind, simultaneous, intercept=True):
        self.kind, self.simultaneous, self.intercept = kind, simultaneous, intercept

    def kernel(self, q):
        return SyntheticEquations(q.ordering(True), self.kind, self.simultaneous, self.intercept)

    def arguments(self, q):
        z, beta = (q.z, q.beta) if self.intercept else (q.x, q.slopes)
        return z, q.y, q.d, beta, self.kind, q.stratum, self.simultaneous

    def twin(self, q):
        arguments = self.arguments(q)
        return literal.synthetic_rows(*arguments), literal.synthetic_variance(*arguments)


SYNTHETIC = {
    f"{kind}-{ties}": Synthetic(kind, ties == "simultaneous")
    for kind in ("koul", "leurgans", "stute")
    for ties in ("events-first", "simultaneous")
} | {"koul-no-intercept": Synthetic("koul", False, intercept=False)}

KERNELS = {
    "gehan": Pairs(False),
    "gehan-jackknife": Pairs(False, jackknife=True),
    "kendall": Pairs(True),
    "kendall-jackknife": Pairs(True, jackknife=True),
    "logrank": Martingale(False),
    "influence": Martingale(True),
    "imputed": Imputed(False),
    "imputed-published": Imputed(True),
    "imputed-auxiliary": Imputed(False, auxiliary=True),
    "median": Quantile(0.5),
    "quartile": Quantile(0.25),
} | SYNTHETIC


def moved(rows, q):
    """The kernel, at the problem's parameters."""
    rows.move(q.beta[-rows.size :])
    return rows


def by_subject(rows, values):
    """Values that are in a kernel's order, in the subjects' order."""
    return np.array(values)[np.argsort(rows.ordering.order())]


def for_each_copy(rows, values, copies):
    """The same, each as often as its subject is counted."""
    return np.repeat(by_subject(rows, values), copies[copies > 0].astype(int), axis=0)


def check_projection(part, whole, projection):
    for _ in range(2):  # before the terms are written, and after
        assert_close(part.mean(), projection @ whole.mean())
        assert_close(part.variance(), projection @ whole.variance() @ projection.T)
        assert_close(part.contributions(), whole.contributions() @ projection.T)
