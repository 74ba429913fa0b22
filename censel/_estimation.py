"""From a checked data set to a solved model, with all that a fit remembers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from censel._frontend.dataset import Dataset
from censel._methods import Method
from censel._methods.assumptions import missing_subject
from censel._methods.rank import Gehan
from censel._models.base import Model
from censel._models.regular import RegularModel
from censel._models.separated import SeparatedModel, fit_model
from censel._results.source import Source
from censel._results.state import FitState
from censel._sample.preparation import Findings, prepare_sample
from censel._sample.rounding.imputed_sample import ImputationSettings
from censel._sample.rounding.options import RoundingOptions
from censel._sample.rounding.other_convention import (
    STEP_TAKEN,
    except_in_last_bin,
    towards_other_convention,
)
from censel._sample.separation import find_separation
from censel._types import Index


def estimate(method: Method, dataset: Dataset, rounding: RoundingOptions) -> FitState:
    """Prepare the sample, solve the method's equations on it, and check its assumptions."""
    # Gehan's estimate is the pilot for all methods, so that they fit the same imputed times.
    gehan = Gehan(method.options)
    imputation = ImputationSettings(
        given=rounding,
        rows_for=method.rows_for_imputation,
        pilot_slopes=lambda sample: gehan.approximate(sample).point,
    )
    sample, findings = prepare_sample(dataset, imputation)
    names = dataset.encoder.names
    periods = findings.periods  # the rows as they were given, if the sample has them joined
    record_of_row = findings.record_of_row

    # ``sample`` is rebound at each step, so that the rows in their earlier form can be freed.
    model: Model
    separation = find_separation(sample, names)
    if separation is None:
        sample, pilot = method.warm_start(sample)
        model = RegularModel(method, method.solve(sample, pilot))
        row_model = model
        if periods is not None:  # residuals and influences are reported for each period
            sample, record_of_row = periods.as_sample(slopes=model.solution.slopes)
            row_model = model.on_periods(sample)
        return _state(dataset, findings, model, row_model=row_model, record_of_row=record_of_row)

    # Some coefficient is infinite.
    if periods is None:
        model = SeparatedModel.fit(method, sample, separation, names)
    else:  # a separation is a set of rows, so it is found again among the rows as they were given
        sample, record_of_row = periods.as_sample(slopes=None)
        model = fit_model(method, sample, names)
    return _state(dataset, findings, model, row_model=model, record_of_row=record_of_row)


def _state(
    dataset: Dataset,
    findings: Findings,
    model: Model,
    *,
    row_model: Model,
    record_of_row: Index | None,
) -> FitState:
    counts, event = dataset.design.counts, dataset.event
    source = Source(
        event=event.copy(),
        n_obs=len(event) if counts is None else int(counts.sum()),
        n_events=int(np.count_nonzero(event) if counts is None else counts @ event),
        n_dropped=dataset.n_dropped,
        n_left_out=dataset.n_left_out,
        kept=dataset.kept,
        record=record_of_row,
        index=dataset.index,
        rounding=findings.rounding,
        design_description=findings.description,
        violations=tuple(_violations(model, findings, dataset.encoder.names)),
        recurrent=findings.recurrent,
        other_convention_shift=_other_convention_shift(model, findings),
    )
    return FitState(model=model, row_model=row_model, encoder=findings.encoder, source=source)


def _violations(model: Model, findings: Findings, names: Sequence[str]) -> list[str]:
    if findings.changing_without_subject:  # the other checks would only show its consequences
        return [missing_subject(findings.changing_without_subject, model.sample.transform)]
    if not model.solution.exists:
        return []
    return model.method.violations(model.full_solution, names)


def _other_convention_shift(model: Model, findings: Findings) -> float:
    """Say by how many standard errors another ``censored_at`` would move a slope, at most."""
    other = findings.rounding.other_convention
    if other is None or not model.solution.converged:
        return 0.0
    if model.method.weighs_by_censoring:
        # These methods divide by the share not yet censored, which the last bin's move would take
        # to zero. They warn of a follow-up that ends there anyway, and need their rows in order.
        moved = towards_other_convention(model.sample, except_in_last_bin(other))
        moved = moved.in_order_of_time()
    else:
        moved = towards_other_convention(model.sample, other)
    return model.method.largest_shift(model.full_solution, moved) / STEP_TAKEN
