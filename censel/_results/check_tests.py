"""Choosing and running the tests of a model's form, link and spread.

Each test follows a cumulative sum, which `censel._residuals.processes` computes and simulates
(Lin, Wei and Ying 1993; Novák 2013). This file decides which variables the sums run along.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.quantiles import quantiles_of
from censel._frontend.formula.settings import Settings
from censel._inference.linear import mean_at
from censel._methods import Method, Solution
from censel._models.base import FinitePart, Model
from censel._residuals.influence import Influence
from censel._residuals.processes import Process, examine, reach
from censel._sample.sample import Sample
from censel._types import Floats

_LINK_TERM = "linear predictor"
_BINARY = 2
"""A straight line fits any variable with only so many values, so its form needs no test."""
_SCREENED_ROWS = 100
"""So many rows show that most continuous variables are not binary, without sorting them all."""
_RECOVERY_ERROR = 0.02
"""The share of a variable's range by which its recovered quantiles may be off. The values are
recovered on a grid of 100 points or more."""
_FLAT_SLOPE = 0.01
"""Over one standard error of the slopes, the estimating function should move by one of its standard
deviations. If it moves by less than this in some direction, its derivative cannot be inverted."""


class ModelTest(NamedTuple):
    """One test that has been run."""

    check: str
    term: str
    is_spline: bool
    """Whether the term is a variable that enters the model through several columns."""
    process: Process


class _Variable(NamedTuple):
    values: Floats
    is_spline: bool = False


def run_tests(model: Model, encoder: Encoder, *, seed: int, n_resamples: int) -> list[ModelTest]:
    """Test each variable's form, then the link, and then each variable's spread."""
    part = model.finite_part()
    variables = _variables(model.sample, encoder)

    # The tests of form and link sum the martingale residuals in the order of a variable.
    candidates = [("form", name, variable) for name, variable in variables.items()]
    candidates.append(("link", _LINK_TERM, _Variable(_linear_predictor(part))))
    ordered = [
        (check, name, variable)
        for check, name, variable in candidates
        if _has_a_shape(variable.values)
    ]

    # The tests of spread sum each variable's log-rank score in the order of the residuals.
    covariates = np.column_stack([each.values - each.values.mean() for each in variables.values()])
    covariates /= np.abs(covariates).max(axis=0)

    on_slopes = _influence_on_slopes(model.method, model.solution)
    sums, scores = examine(
        Influence.of_rows(model.sample, part.slopes, on_slopes),
        keys=[variable.values for _, _, variable in ordered],
        covariates=covariates,
        seed=seed,
        n_draws=n_resamples,
    )

    tests = []
    for (check, name, variable), process in zip(ordered, sums, strict=True):
        tests.append(ModelTest(check, name, is_spline=variable.is_spline, process=process))
    for (name, variable), score in zip(variables.items(), scores, strict=True):
        process = replace(
            score, grid=score.grid - part.intercept
        )  # the residuals as users see them
        tests.append(ModelTest("spread", name, is_spline=variable.is_spline, process=process))
    return tests


def _variables(sample: Sample, encoder: Encoder) -> dict[str, _Variable]:
    """Return the columns of the model matrix, with those of a spline replaced by its variable."""
    settings = Settings(encoder)
    variables = {}
    for columns in encoder.terms.values():
        inputs = {name for column in columns for name in settings.uses[column]}
        if len(columns) > 1 and len(inputs) == 1:
            (name,) = inputs
            values = settings.read_back(name, sample.x, sample.shift, sample.scale)
            if values is not None and _is_recovered(name, values, sample=sample, encoder=encoder):
                variables[name] = _Variable(values, is_spline=True)
                continue

        for column in columns:
            values = sample.x[:, column] / sample.scale[column] + sample.shift[column]
            variables[encoder.names[column]] = _Variable(values)
    return variables


def _is_recovered(name: str, values: Floats, *, sample: Sample, encoder: Encoder) -> bool:
    """Say whether values worked out from a term's columns have the quantiles of its variable.

    They do not if different values give the same columns, as in a spline of ``abs(x)``.
    """
    known = encoder.quantiles.get(name)
    found = quantiles_of(values, sample.design.mass)
    if known is None or found is None:
        return True

    errors = [found.low - known.low, found.median - known.median, found.high - known.high]
    return max(map(abs, errors)) <= _RECOVERY_ERROR * (known.maximum - known.minimum)


def _has_a_shape(values: Floats) -> bool:
    """Say whether a variable has enough distinct values for its effect to be curved."""
    if len(np.unique(values[:_SCREENED_ROWS])) > _BINARY:
        return True
    return len(np.unique(values)) > _BINARY


def _linear_predictor(part: FinitePart) -> Floats:
    # A matrix product could round identical rows differently, and so break their ties.
    fitted = np.full(part.sample.n, part.intercept)
    for column, slope in zip(part.sample.x.T, part.slopes, strict=True):
        fitted += column * slope
    return fitted


def _influence_on_slopes(method: Method, solution: Solution) -> Floats:
    """Compute each row's influence on the slopes, to match the derivatives of the cumulative sums.

    Those derivatives are differences over several standard errors, which flattens them. Only their
    ratio to the estimating function's derivative matters, so that is taken over the same steps.
    """
    linear = solution.linear
    equations = method.equations(solution)
    steps = reach(solution.sample.n_events) * linear.cov_factor.T
    rises = [
        mean_at(equations, linear.point + step) - mean_at(equations, linear.point - step)
        for step in steps
    ]
    slope = np.linalg.solve(2 * steps, rises).T

    standardised_slope = linear.whitener @ slope @ linear.cov_factor
    if np.linalg.svd(standardised_slope, compute_uv=False)[-1] < _FLAT_SLOPE:
        return method.influence(solution)
    return method.influence(replace(solution, linear=replace(linear, slope=slope)))
