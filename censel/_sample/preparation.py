"""From a checked data set to the sample that a method fits.

1. Rows that only continue one another are joined (`continuation.py`).
2. The rows are copied in order of time, and identical ones are merged (`records.py`).
3. It is decided whether the times are rounded, and if so they are imputed (`rounding`).
4. The times are transformed, and the covariates standardised and checked (`sample.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from censel._frontend.dataset import Dataset
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.quantiles import quantiles_of
from censel._sample.checks import check_auxiliary, check_counts, check_times_vary
from censel._sample.continuation import (
    changing_columns,
    consecutive_rows,
    from_the_start,
    has_recurrent_events,
    join_rows,
)
from censel._sample.description import describe_design
from censel._sample.records import Records, merge_identical
from censel._sample.rounding.assumptions import Rounding
from censel._sample.rounding.decision import Decision, decide, period_starts
from censel._sample.rounding.imputed_sample import ImputationSettings, imputed_sample
from censel._sample.sample import Sample
from censel._types import Floats, Index


@dataclass(frozen=True, kw_only=True)
class Standardiser:
    """Takes records to a sample, under one decision about their times."""

    transform: str
    names: Sequence[str]
    decision: Decision
    imputation: ImputationSettings

    def sample_of(self, records: Records, *, all_continue: bool) -> tuple[Sample, Rounding]:
        """Make the sample. The records' covariates may be standardised in place.

        With ``all_continue``, every late entry continues an earlier row, so none is a new subject.
        """
        if self.decision.grid is None:
            return self._build(records.by_stratum()), self.decision.rounding
        return imputed_sample(
            records, self.decision, self.imputation, build=self._build, all_continue=all_continue
        )

    def _build(self, records: Records) -> Sample:
        return Sample.build(records.transformed(self.transform), self.transform, self.names)


class Periods(NamedTuple):
    """The rows as they were given, when the sample has them joined."""

    rows: Records
    standardiser: Standardiser

    def as_sample(self, *, slopes: Floats | None) -> tuple[Sample, Index | None]:
        """Return their sample, and each row's record in it. Known slopes save a pilot fit."""
        standardiser = self.standardiser
        if slopes is not None:
            imputation = replace(standardiser.imputation, pilot_slopes=lambda _: slopes)
            standardiser = replace(standardiser, imputation=imputation)
        records, record_of_row = merge_identical(self.rows)
        sample, _ = standardiser.sample_of(records, all_continue=True)
        return sample, record_of_row


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What was learnt of the rows on the way to the sample."""

    record_of_row: Index | None
    """Each row's record in the sample, or None if row i is record i. See also ``periods``."""
    periods: Periods | None
    """None unless rows were joined. If they were, ``record_of_row`` is for the joined ones."""
    rounding: Rounding
    encoder: Encoder
    """The data set's, with the quantiles of its transformed inputs."""
    description: str
    """The study's design in words."""
    recurrent: bool
    """Whether subjects stay at risk after an event."""
    changing_without_subject: list[str]
    """The covariates that change between a cluster's successive rows, if subject= is absent."""


def prepare_sample(dataset: Dataset, imputation: ImputationSettings) -> tuple[Sample, Findings]:
    """Run the four steps. The sample comes apart from the rest, so that it can be freed alone."""
    rows = _checked_rows(dataset)
    names = dataset.encoder.names
    successions = consecutive_rows(rows)
    joined = join_rows(rows, successions)
    if joined is not None and joined.design.entry is not None and not joined.design.entry.any():
        # A table of periods has to start somewhere, so on the plain scale too this is no delay.
        rows, joined = from_the_start(rows), from_the_start(joined)

    to_fit = rows if joined is None else joined
    records, record_of_row = merge_identical(to_fit)
    check_counts(records)
    check_times_vary(records)

    transform = dataset.transform
    decision = decide(records, imputation.given, transform=transform, starts=period_starts(rows))
    standardiser = Standardiser(
        transform=transform, names=names, decision=decision, imputation=imputation
    )
    sample, rounding = standardiser.sample_of(records, all_continue=False)

    changing = changing_columns(rows, successions) if rows.design.subject is None else []
    findings = Findings(
        record_of_row=record_of_row,
        periods=None if joined is None else Periods(rows, standardiser),
        rounding=rounding,
        encoder=_with_quantiles(dataset, to_fit),
        description=describe_design(dataset, joined=joined, fitted=sample.design),
        recurrent=has_recurrent_events(rows, successions),
        changing_without_subject=[names[j] for j in changing],
    )
    return sample, findings


def _checked_rows(dataset: Dataset) -> Records:
    """Take the numbers alone, without the options that make no difference to them."""
    design = dataset.design
    if design.auxiliary is not None:
        check_auxiliary(design.auxiliary)
    if design.entry is not None and dataset.transform != "identity":  # entry at zero is no delay
        design = replace(design, entry=np.where(design.entry > 0, design.entry, -np.inf))
    design = design.simplified()

    if design.subject is not None and dataset.transform == "identity":
        raise ValueError(
            "Covariates that change act on the rate at which time is used up, so subject= needs "
            'transform="log" or "log10". For repeated times of one subject, use cluster=.'
        )
    return Records(
        x=dataset.x,
        y=dataset.time,
        event=dataset.event.view(np.uint8),
        record=np.arange(len(dataset.time), dtype=np.uint32),
        design=design,
    )


def _with_quantiles(dataset: Dataset, subjects: Records) -> Encoder:
    """Keep the quantiles of the inputs that the model matrix does not show, for `Fit.effect`.

    They are taken over joined rows, so that cutting a row in two does not make it count twice.
    """
    if not dataset.transformed_inputs:
        return dataset.encoder
    quantiles = {}
    for name, values in dataset.transformed_inputs.items():
        found = quantiles_of(values[subjects.record], subjects.design.mass)
        if found is not None:
            quantiles[name] = found
    return replace(dataset.encoder, quantiles=quantiles)
