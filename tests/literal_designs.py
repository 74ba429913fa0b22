"""Literal twins of the estimating functions under weights, strata, units, entry and episodes.

They share no code with the package, and know nothing of counts: those rows are written out.
"""

from dataclasses import dataclass, fields, replace

import numpy as np


@dataclass(frozen=True)
class Rows:
    """One entry for each episode. A `start` of zero is no delay."""

    x: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    d: np.ndarray
    weight: np.ndarray
    stratum: np.ndarray
    subject: np.ndarray
    unit: np.ndarray

    def take(self, index):
        return Rows(*(getattr(self, field.name)[index] for field in fields(self)))

    def written_out(self, counts, new_units):
        """Each subject so many times. The copies stay in its unit, or form new ones."""
        counts = counts.astype(int)
        rows = self.take(np.repeat(np.arange(len(counts)), counts))
        copy = np.concatenate([np.arange(count) for count in counts])
        unit = rows.unit * counts.max() + copy if new_units else rows.unit
        return replace(rows, subject=rows.subject * counts.max() + copy, unit=unit)

    @property
    def members(self):
        """Whether each unit, in order, holds each row."""
        return (np.unique(self.unit)[:, None] == self.unit).astype(float)

    def totals(self):
        """The weight of each stratum's subjects."""
        visits = dict(zip(zip(self.stratum, self.subject, strict=True), self.weight, strict=True))
        return np.bincount([stratum for stratum, _ in visits], list(visits.values()))

    def residuals(self, slopes):
        """At entry and at exit: the log of the baseline time used up (Lin and Ying 1995)."""
        rate, used = np.exp(-self.x @ slopes), np.empty((2, len(self.d)))
        for subject in np.unique(self.subject):
            own = np.flatnonzero(self.subject == subject)
            own = own[self.start[own].argsort()]
            since, until = np.r_[0, self.start[own[1:]]], np.r_[self.start[own[1:]], np.inf]
            for ends, times in zip(used, (self.start, self.stop), strict=True):
                ends[own] = (times[own, None].clip(since, until) - since) @ rate[own]
        values = np.unique(used)
        values = values[np.r_[True, values[1:] > values[:-1] * (1 + 1e-13)]]  # tied but for error
        with np.errstate(divide="ignore"):
            return np.log(values[values.searchsorted(used, side="right") - 1])


def pair_kernel(rows, slopes, sign, totals=None):
    """h[i, j], for Gehan's or Kendall's function."""
    a, e = rows.residuals(slopes)
    totals = rows.totals() if totals is None else totals
    first = rows.d[:, None] * ((a < e[:, None]) & (e[:, None] < e)).astype(float)
    weights = np.outer(rows.weight / totals[rows.stratum], rows.weight)
    weights *= rows.stratum[:, None] == rows.stratum
    gaps = rows.x[:, None] - rows.x
    return (weights * (first - first.T))[..., None] * (np.sign(gaps) if sign else gaps)


def left_out(rows, h):
    """What leaving out each unit takes from the total of h."""
    return np.array([h.sum((0, 1)) - h[kept][:, kept].sum((0, 1)) for kept in rows.members == 0])


def jackknife_terms(rows, h):
    taken = left_out(rows, h)
    return taken - (taken.sum(axis=0) - h.sum((0, 1))) / (len(taken) - 1)


def risk_sets(rows, slopes, imputing):
    """For each time of an event in each stratum: who is at risk, who fails, the hazard and w(u)."""
    a, e = rows.residuals(slopes)
    for stratum in np.unique(rows.stratum):
        peers = rows.stratum == stratum
        times = np.unique(e[peers & (rows.d == 1)])
        at_risk = peers & (a < times[:, None]) & (times[:, None] <= e)
        fails = peers * rows.d * (e == times[:, None])
        hazard = (fails @ rows.weight) / (at_risk @ rows.weight)
        gaps = np.diff(times, append=e[peers].max())
        for k in range(len(times)):
            remaining = gaps[k:] @ np.cumprod(np.r_[1, 1 - hazard[k + 1 :]])
            yield at_risk[k], fails[k], hazard[k], -remaining if imputing else 1.0


def martingale_terms(rows, slopes, imputing):
    """Each row's log-rank or Buckley-James term, times its weight."""
    terms = np.zeros(rows.x.shape)
    for at_risk, fails, hazard, w in risk_sets(rows, slopes, imputing):
        centred = rows.x - np.average(rows.x, 0, at_risk * rows.weight)
        terms += w * centred * (fails - at_risk * hazard)[:, None]
    return terms * rows.weight[:, None]


def martingale_variance(rows, slopes, imputing):
    """For independent subjects without weights."""
    total = np.zeros((len(slopes), len(slopes)))
    for at_risk, fails, _, w in risk_sets(rows, slopes, imputing):
        total += fails.sum() * w**2 * np.cov(rows.x[at_risk].T, bias=True)
    return total / len(rows.d)


def martingale_residuals(rows, slopes):
    return rows.d - sum(
        at_risk * hazard for at_risk, _, hazard, _ in risk_sets(rows, slopes, False)
    )
