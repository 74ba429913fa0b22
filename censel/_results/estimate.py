"""Predictions with their confidence intervals, and how they print."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.choices import count
from censel._optional import require
from censel._residuals.distribution import Band
from censel._results.table import Table, Tabular, abridged
from censel._types import Floats
from censel._warnings import IntervalWarning, warn

_UNBOUNDED_NOTES = {
    "below": "the interval reaches before the first comparable event, so that end is unbounded",
    "beyond": (
        "the interval reaches past the follow-up, so a time has no upper bound, and a survival or "
        "a mean may be too high"
    ),
    "both": "the data bound neither end, so the interval is the widest possible",
    "unknown": "there is no interval, because the estimate is not finite or the data are too few",
}
_FLAG_NOTES = _UNBOUNDED_NOTES | {
    "few": "few or none were at risk for part of the time, so survival may be too high"
}

_SIGNIFICANT_DIGITS = 3
"""A value prints with this many digits, or with more if its interval is narrow."""
_MOST_DECIMALS = 8
_LARGEST_WRITTEN_OUT = 1e9
"""A number this large, or one that needs more than `_MOST_DECIMALS`, prints with an exponent."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tabular):
    """Predictions for new rows, each with a confidence interval.

    `Fit.estimate` returns this. It prints as a table, in a terminal or a notebook, and its length
    is the number of new rows.

    Attributes
    ----------
    value : ndarray of shape (n_rows,)
        The prediction for each new row. A quantile or a restricted mean is a time on the original
        scale, and a survival is a probability. A quantile that censoring hides is NaN.
    conf_int : ndarray of shape (n_rows, 2)
        The lower and upper end of each prediction's confidence interval.
    flag : ndarray of str, of shape (n_rows,)
        What limits each interval, if anything does. Each row's predicted survival curve is known
        only from its first step to its end, and those two times depend on the row's covariates.

        ``""``
            The interval is an ordinary one.
        ``"below"``
            It depends on the curve before the first step. One end is then the widest possible:
            time 0, a survival of 1, or the horizon of a restricted mean.
        ``"beyond"``
            It depends on times after the curve ends. A quantile's upper end is then infinite, and
            a survival probability's lower end is 0. A restricted mean's lower end assumes that
            nobody survives past the end of the curve.
        ``"both"``
            It does both.
        ``"few"``
            The prediction covers a period in which delayed entry left few subjects or none at
            risk, so survival may be too high.
        ``"unknown"``
            There is no interval, and both ends are NaN. Either ``given`` is past the end of the
            curve, or the estimate is not finite, or the events show no variance.
    level : float
        The confidence level of the intervals.

    See Also
    --------
    Fit.estimate : Makes this result.
    Fit.predict : Predicts quantiles without intervals.
    Fit.predict_survival : Predicts survival curves without intervals.

    Notes
    -----
    The intervals allow for the sampling error of both the coefficients and the errors'
    distribution. They are pointwise, and are not empirical-likelihood intervals. Each is for a
    quantity of the population with those covariates, and not for one subject's time.

    Examples
    --------
    >>> import censel
    >>> data = censel.datasets.load_stanford1980()
    >>> fit = censel.fit(["age"], "days", "event", data=data)
    >>> one_year = fit.estimate({"age": [30, 50]}, survival_at=365)
    >>> one_year.conf_int.shape
    (2, 2)
    >>> one_year.flag.tolist()
    ['', '']
    """

    value: Floats
    conf_int: Floats
    flag: NDArray[np.str_]
    level: float
    _title: str
    _name: str
    """The heading of the column of values."""
    _labels: Sequence[Any]
    _index: Any
    _times: dict[str, Floats]
    """Each argument that is a time, if it differs between the rows."""
    _remarks: list[str]

    def __len__(self) -> int:
        return len(self.value)

    def to_pandas(self) -> Any:
        """Convert the predictions to a data frame.

        Returns
        -------
        pandas.DataFrame
            One row for each new row, with the columns ``value``, ``lower``, ``upper`` and ``flag``.
            It has the index of the new data, if they came from pandas. Its ``attrs`` hold the
            ``quantity`` that was predicted, in words, and the confidence ``level``.
        """
        lower, upper = self.conf_int.T
        columns = {"value": self.value, "lower": lower, "upper": upper, "flag": self.flag}
        frame = require("pandas").DataFrame(columns, index=self._index)
        frame.attrs = {"quantity": self._title, "level": self.level}
        return frame

    def _table(self) -> Table:
        heading = ["", *self._times, self._name, f"{100 * self.level:g}% interval", ""]
        cells = abridged(heading, len(self), self._cells_of_row)
        notes = [f"{flag}: {note}." for flag, note in _FLAG_NOTES.items() if flag in self.flag]
        return Table(self._title, cells, notes + self._remarks)

    def _cells_of_row(self, k: int) -> list[str]:
        value, lower, upper = _format_numbers(self.value[k], *self.conf_int[k])
        times = [f"{column[k]:g}" for column in self._times.values()]
        return [str(self._labels[k]), *times, value, f"({lower}, {upper})", str(self.flag[k])]


def _format_numbers(value: float, lower: float, upper: float) -> list[str]:
    """Round to three digits of the value, or to two of the interval's width if that is finer."""
    sizes = [abs(value), 10 * (upper - lower)]
    smallest = min((size for size in sizes if 0 < size < math.inf), default=1.0)
    n_whole_digits = math.floor(math.log10(smallest)) + 1
    decimals = max(_SIGNIFICANT_DIGITS - n_whole_digits, 0)

    texts = []
    for number in (value, lower, upper):
        if decimals > _MOST_DECIMALS or abs(number) >= _LARGEST_WRITTEN_OUT:
            texts.append(f"{number:.{_SIGNIFICANT_DIGITS}g}")
        else:
            texts.append(f"{number:.{decimals}f}")
    return texts


def flag_unbounded(band: Band) -> NDArray[np.str_]:
    """Flag the intervals that the data do not bound, and warn if there are any."""
    flag = np.full(len(band.value), "", dtype=f"U{max(map(len, _FLAG_NOTES))}")
    is_unknown = np.isnan(band.lower)
    is_flagged = band.below | band.beyond | is_unknown
    if not is_flagged.any():
        return flag

    flag[band.below] = "below"
    flag[band.beyond] = "beyond"
    flag[band.below & band.beyond] = "both"
    flag[is_unknown] = "unknown"

    tallies = []
    for word in _UNBOUNDED_NOTES:
        n_rows = np.count_nonzero(flag == word)
        if n_rows > 0:
            tallies.append(f"{n_rows:,} {word!r}")
    warn(
        f"The data do not bound the interval in {count(int(is_flagged.sum()), 'row')}: the "
        f"result's flag marks {', '.join(tallies)}. Report only the ends that are bounded, or ask "
        "about a time or covariates that the follow-up covers better.",
        IntervalWarning,
    )
    return flag
