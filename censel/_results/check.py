"""Checks of the model's form, link and spread."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.arguments import as_count, as_seed
from censel._frontend.formula.quantiles import quantiles_of
from censel._frontend.formula.settings import Settings
from censel._frontend.limits import check_memory
from censel._inference.linear import mean_at
from censel._methods import Method, Solution
from censel._optional import require
from censel._residuals.influence import Influence
from censel._residuals.processes import Process, examine, reach
from censel._results.table import Table, Tabular
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from censel._results.fit import Fit

FAILS_AT = 0.05
LINK = "linear predictor"
_FLAT = 0.01  # standard deviations that U moves in a standard error, where it should move one
_FEW_UNITS = 20
_READ_BACK_ERROR = 0.02  # of a variable's range; the values are read from a grid of 100 or more


@dataclass(frozen=True, eq=False, repr=False)
class Check(Tabular):
    """From `Fit.check`. Print it, show it in a notebook, or call `plot` or `to_pandas`.

    Attributes
    ----------
    check : tuple of str
        For each test: ``"form"``, ``"link"`` or ``"spread"``.
    term : tuple of str
    statistic : ndarray
        The largest excursion of the test's process, over its largest standard deviation.
    pvalue : ndarray
        At least ``1 / (n_resamples + 1)``. Each stands alone, with no allowance for the others.
    advice : tuple of str
        What to try, for each test with a p-value of 0.05 or less; otherwise empty.
    n_resamples : int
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
        """One row for each test."""
        names = ("check", "term", "statistic", "pvalue", "advice")
        return require("pandas").DataFrame({name: getattr(self, name) for name in names})

    def plot(
        self, check: str | None = None, term: str | None = None, *, ax: Axes | None = None
    ) -> Figure | Axes:
        """Draw each observed process among some that were simulated under the model.

        ``check`` and ``term`` choose the tests; of more than 12, those with the smallest p-values
        are drawn. One test is drawn on ``ax`` and returns it, and several return a new Figure.
        """
        from censel._results.drawing.checks import draw_checks

        return draw_checks(self, check, term, ax)

    def _shown_pvalue(self, k: int) -> str:
        pvalue = self.pvalue[k]
        return f"<={pvalue:.2g}" if pvalue * (self.n_resamples + 1) < 1.5 else f"{pvalue:.3f}"

    def _table(self) -> Table:
        rows = [
            [
                self.check[k],
                term,
                f"{self.statistic[k]:.2f}",
                self._shown_pvalue(k),
                "*" * bool(said),
            ]
            for k, (term, said) in enumerate(zip(self.term, self.advice, strict=True))
        ]
        notes = [f"* {sentence}" for sentence in self.advice if sentence]
        if not notes:
            notes = ["No check fails at the 5% level."]
        elif len(rows) * np.nanmin(self.pvalue) > FAILS_AT:
            notes.append(f"Among {len(rows)} checks, a p-value this small can well be chance.")
        title = f"Model checks, from {self.n_resamples} simulated processes"
        heading = ["check", "term", "statistic", "p-value", ""]
        return Table(title, [heading, *rows], [*notes, *self._notes], 2)


def _advice(check: str, term: str, curved: bool, fit: Fit) -> str:
    if check == "form" and curved:
        return f"The spline in {term} misses its shape: give it more degrees of freedom."
    if check == "form":
        return f"The effect of {term} is not a straight line: try a transform of it, or a spline."
    if check == "link":
        scale = 'transform="log"' if fit.transform == "identity" else 'transform="identity"'
        return (
            "The effects do not add up on this scale: mend any failed form first, then try an "
            f"interaction, or {scale}."
        )
    return (
        f"The errors' law changes with {term}, so one number does not describe its effect: if "
        "its form is right, put groups of it in strata, or fit the groups separately."
    )


def _variables(fit: Fit) -> tuple[dict[str, Floats], set[str]]:
    """The model's columns, with a spline's replaced by its variable; and the splines' names."""
    sample, encoder, settings = fit._model.sample, fit._encoder, Settings(fit._encoder)
    variables, curved = {}, set()
    for columns in encoder.terms.values():
        used = frozenset().union(*(settings.uses[j] for j in columns))
        if len(columns) > 1 and len(used) == 1:
            (name,) = used
            values = settings.read_back(name, sample.x, sample.shift, sample.scale)
            if values is not None and not _is_folded(fit, name, values):
                variables[name] = values
                curved.add(name)
                continue
        for j in columns:
            variables[encoder.names[j]] = sample.x[:, j] / sample.scale[j] + sample.shift[j]
    return variables, curved


def _is_folded(fit: Fit, name: str, values: Floats) -> bool:
    """Whether values read back from a term, such as a spline in abs(x), are not the variable's."""
    kept = fit._encoder.quantiles.get(name)
    found = quantiles_of(values, fit._model.sample.design.mass)
    if kept is None or found is None:
        return False
    errors = [found.low - kept.low, found.median - kept.median, found.high - kept.high]
    return max(map(abs, errors)) > _READ_BACK_ERROR * (kept.maximum - kept.minimum)


def _has_more_values(values: Floats, than: int) -> bool:
    return any(len(np.unique(some)) > than for some in (values[: 50 * than], values))


def _effects(method: Method, solution: Solution) -> Floats:
    """The rows' influences on the slopes, with U differenced as far as the processes are.

    Long differences flatten both derivatives, and only their ratio matters.
    """
    linear, equations = solution.linear, method.equations(solution)
    steps = reach(solution.sample.n_events) * linear.cov_factor.T
    rises = [
        mean_at(equations, linear.point + s) - mean_at(equations, linear.point - s) for s in steps
    ]
    slope = np.linalg.solve(2 * steps, rises).T
    if np.linalg.svd(linear.whitener @ slope @ linear.cov_factor, compute_uv=False)[-1] < _FLAT:
        return method.influence(solution)
    return method.influence(replace(solution, linear=replace(linear, slope=slope)))


def make_check(fit: Fit, rng: Any, n_resamples: int) -> Check:
    seed, n_resamples = as_seed(rng), as_count(n_resamples, "n_resamples", 19)
    check_memory(2000.0 * n_resamples, f"{n_resamples} resamples")
    model, sample = fit._model, fit._model.sample
    if not model.is_finite or not model.solution.exists:
        raise ValueError(f"The checks need a finite estimate of every coefficient. {fit.message}")
    part = model.finite_part()
    slopes, intercept = part.slopes, part.intercept
    variables, curved = _variables(fit)
    forms = {name: values for name, values in variables.items() if _has_more_values(values, 2)}
    # Not a matrix product, which can round identical rows differently.
    fitted = np.full(sample.n, intercept)
    for column, slope in zip(sample.x.T, slopes, strict=True):
        fitted += column * slope
    links = {LINK: fitted} if _has_more_values(fitted, 2) else {}
    covariates = np.column_stack([values - values.mean() for values in variables.values()])
    covariates /= np.abs(covariates).max(axis=0)

    influence = Influence.of_rows(sample, slopes, _effects(model.method, model.solution))
    sums, scores = examine(
        influence, [*forms.values(), *links.values()], covariates, seed, n_resamples
    )
    processes = (*sums, *(replace(score, grid=score.grid - intercept) for score in scores))
    tests = [("form", name) for name in forms] + [("link", name) for name in links]
    tests += [("spread", name) for name in variables]
    advice = tuple(
        _advice(check, term, term in curved, fit) if process.pvalue <= FAILS_AT else ""
        for (check, term), process in zip(tests, processes, strict=True)
    )
    notes = [] if fit.converged else [f"The fit did not converge. {fit.message}"]
    if sample.n_units < _FEW_UNITS:
        notes.append(
            f"With {sample.n_units:.0f} independent units, these checks can detect little."
        )
    checks, terms = zip(*tests, strict=True)
    statistics, pvalues = np.array([(one.statistic, one.pvalue) for one in processes]).T
    return Check(checks, terms, statistics, pvalues, advice, n_resamples, processes, tuple(notes))
