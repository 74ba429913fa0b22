"""The result of checking a model's form, link and spread. `check_tests.py` runs the tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.arguments import as_count, as_seed
from censel._frontend.choices import choose
from censel._frontend.limits import check_memory
from censel._optional import require
from censel._residuals.processes import Process
from censel._results.check_tests import ModelTest, run_tests
from censel._results.coefficients import has_converged
from censel._results.drawing.checks import MOST_PANELS, Panel, draw_panel, draw_panels
from censel._results.selection import without_coding
from censel._results.state import FitState
from censel._results.table import Table, Tabular
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGNIFICANCE = 0.05
"""A test with this p-value or less fails, and comes with advice."""
_FEWEST_RESAMPLES = 19
"""With fewer, no p-value could be as small as `_SIGNIFICANCE`."""
_BYTES_PER_RESAMPLE = 2000.0
"""The memory allowed for each simulated process, which is room for five copies of its 48 points."""
_FEW_UNITS = 20
"""With fewer independent units, a note says that the tests have little power. This is a rule of
thumb, and changes no number."""


@dataclass(frozen=True, eq=False, repr=False)
class Check(Tabular):
    """Tests of a model's assumptions, from `Fit.check`, which says what each test asks.

    It prints as text, and shows as HTML in a notebook. Each attribute but ``n_resamples`` has an
    entry for each test.

    Attributes
    ----------
    check : tuple of str
        The kind of test: ``"form"``, ``"link"`` or ``"spread"``.
    term : tuple of str
        The covariate that it is about, or ``"linear predictor"`` for the link.
    statistic : ndarray
        The largest absolute value of the test's cumulative sum, divided by that sum's largest
        standard deviation under the model.
    pvalue : ndarray
        The p-value, which is at least ``1 / (n_resamples + 1)``. It is not adjusted for multiple
        testing.
    advice : tuple of str
        What to try if the p-value is 0.05 or less, and otherwise empty.
    n_resamples : int
        The number of cumulative sums that were simulated under the model for each test.
    """

    check: tuple[str, ...]
    term: tuple[str, ...]
    statistic: Floats
    pvalue: Floats
    advice: tuple[str, ...]
    n_resamples: int
    _processes: tuple[Process, ...]
    _notes: tuple[str, ...]

    def to_pandas(self) -> Any:
        """Return the tests as a data frame.

        Returns
        -------
        pandas.DataFrame
            One row for each test, with the columns ``check``, ``term``, ``statistic``, ``pvalue``
            and ``advice``.
        """
        names = ("check", "term", "statistic", "pvalue", "advice")
        return require("pandas").DataFrame({name: getattr(self, name) for name in names})

    def plot(
        self, check: str | None = None, term: str | None = None, *, ax: Axes | None = None
    ) -> Figure | Axes:
        """Draw each observed cumulative sum among some that were simulated under the model.

        Of more than 12 tests, those with the smallest p-values are drawn.

        Parameters
        ----------
        check : {"form", "link", "spread"}, optional
            Draw only the tests of this kind.
        term : str, optional
            Draw only the tests of this term.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if ``check`` and ``term`` leave one test. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes of a single test, or a new Figure of several.
        """
        chosen = list(range(len(self.term)))
        chosen = _narrowed(chosen, self.check, to=check, what="check")
        chosen = _narrowed(chosen, self.term, to=term, what="term")
        if len(chosen) == 1:
            return draw_panel(ax, self._panel(chosen[0]))
        if ax is not None:
            raise ValueError(
                f"One Axes takes one test, and these are {len(chosen)}. Choose it with check= and "
                "term=, or leave out ax."
            )

        most_significant = sorted(chosen, key=lambda k: self.pvalue[k])[:MOST_PANELS]
        return draw_panels([self._panel(k) for k in sorted(most_significant)])

    def _panel(self, k: int) -> Panel:
        check = self.check[k]
        term = without_coding(self.term[k])
        relation = "≤" if self._is_upper_bound(k) else "="
        return Panel(
            process=self._processes[k],
            name="Link" if check == "link" else f"{check.title()} of {term}",
            pvalue=f"p {relation} {self._show_pvalue(k).removeprefix('<=')}",
            ordered_by="Residual" if check == "spread" else term,
            fails=bool(self.advice[k]),
        )

    def _is_upper_bound(self, k: int) -> bool:
        """Say whether no simulated sum was as extreme as the observed one, which counts as one."""
        n_as_extreme = np.rint(self.pvalue[k] * (self.n_resamples + 1))
        return bool(n_as_extreme <= 1)

    def _show_pvalue(self, k: int) -> str:
        if self._is_upper_bound(k):
            return f"<={self.pvalue[k]:.2g}"
        return f"{self.pvalue[k]:.3f}"

    def _table(self) -> Table:
        n_tests = len(self.term)
        cells = [["check", "term", "statistic", "p-value", ""]]
        for k in range(n_tests):
            statistic = f"{self.statistic[k]:.2f}"
            mark = "*" if self.advice[k] else ""
            cells.append([self.check[k], self.term[k], statistic, self._show_pvalue(k), mark])

        notes = [f"* {advice}" for advice in self.advice if advice]
        if not notes:
            notes.append(f"No check fails at the {_SIGNIFICANCE:.0%} level.")
        elif n_tests * np.nanmin(self.pvalue) > _SIGNIFICANCE:  # Bonferroni's correction
            notes.append(f"Among {n_tests} checks, a p-value this small can well be chance.")

        return Table(
            title=f"Model checks, from {self.n_resamples} simulated processes",
            cells=cells,
            notes=[*notes, *self._notes],
            n_label_columns=2,
        )


def _narrowed(tests: list[int], names: tuple[str, ...], *, to: str | None, what: str) -> list[int]:
    """Keep the tests that have one of the names, or all if ``to`` is None."""
    if to is None:
        return tests
    available = list(dict.fromkeys(names[k] for k in tests))
    name = choose(to, available, what)
    return [k for k in tests if names[k] == name]


def make_check(state: FitState, *, rng: Any, n_resamples: int) -> Check:
    """Run every test that applies to a model, and give advice on those that fail."""
    seed = as_seed(rng)
    n_resamples = as_count(n_resamples, "n_resamples", least=_FEWEST_RESAMPLES)
    check_memory(_BYTES_PER_RESAMPLE * n_resamples, f"{n_resamples} resamples")
    model = state.model
    if not model.is_finite or not model.solution.exists:
        raise ValueError(f"The checks need a finite estimate of every coefficient. {state.message}")

    tests = run_tests(model, state.encoder, seed=seed, n_resamples=n_resamples)

    notes = []
    if not has_converged(model):
        notes.append(f"The fit did not converge. {state.message}")
    n_units = model.sample.n_units
    if n_units < _FEW_UNITS:
        notes.append(f"With {n_units:.0f} independent units, these checks can detect little.")

    return Check(
        check=tuple(test.check for test in tests),
        term=tuple(test.term for test in tests),
        statistic=np.array([test.process.statistic for test in tests]),
        pvalue=np.array([test.process.pvalue for test in tests]),
        advice=tuple(_advice(test, model.sample.transform) for test in tests),
        n_resamples=n_resamples,
        _processes=tuple(test.process for test in tests),
        _notes=tuple(notes),
    )


def _advice(test: ModelTest, transform: str) -> str:
    """Say what to try if a test fails, and otherwise nothing."""
    fails = test.process.pvalue <= _SIGNIFICANCE
    if not fails:
        return ""

    term = test.term
    if test.check == "form" and test.is_spline:
        return f"The spline in {term} misses its shape: give it more degrees of freedom."
    if test.check == "form":
        return f"The effect of {term} is not a straight line: try a transform of it, or a spline."
    if test.check == "link":
        other_transform = "log" if transform == "identity" else "identity"
        return (
            "The effects do not add up on this scale: correct any failed form first, then try an "
            f'interaction, or transform="{other_transform}".'
        )
    return (
        f"The errors' distribution changes with {term}, so one number does not describe its "
        "effect: if its form is right, put groups of it in strata, or fit the groups separately."
    )
