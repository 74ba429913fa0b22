"""From a checked data set to the sample that a method fits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censel._methods.base import Method, Options
from censel._methods.rounded import place_in_bins
from censel._sample.checks import check_auxiliary, check_counts, check_times_vary
from censel._sample.dataset import Dataset
from censel._sample.episodes import needless_cuts
from censel._sample.records import canonical
from censel._sample.rounding import POSITIONS, Rounding, decide
from censel._sample.sample import Sample
from censel._sample.study import Study
from censel._types import Index


def study_of(dataset: Dataset) -> Study:
    entry = dataset.entry
    if entry is not None and entry.min() >= 0:  # an entry at zero is no delay
        entry = np.where(entry > 0, entry, -np.inf)
    if dataset.auxiliary is not None:
        check_auxiliary(dataset.auxiliary)
    study = Study(
        dataset.counts, dataset.weights, entry, dataset.strata, dataset.cluster, dataset.subject,
        dataset.censoring_strata, dataset.auxiliary,
    ).simplified()  # fmt: skip
    if study.subject is not None and dataset.transform == "identity":
        raise ValueError(
            "Covariates that change act on the rate at which time is used up, so subject= needs "
            'transform="log" or "log10". For repeated times of one subject, use cluster=.'
        )
    return study


def joined(dataset: Dataset, study: Study) -> tuple[Dataset, Study] | None:
    """The data with episodes joined where nothing changes between them, if there are any such."""
    cuts = needless_cuts(dataset.x, dataset.time, dataset.event, study)
    if cuts is None:
        return None
    rows, entry = cuts
    study = replace(study.take(rows.astype(np.uint32)), entry=entry).simplified()
    return replace(
        dataset, x=dataset.x[rows], time=dataset.time[rows], event=dataset.event[rows]
    ), study


def make_sample(
    kind: type[Method],
    dataset: Dataset,
    study: Study,
    resolution: float | None,
    direction: str | None,
    options: Options,
) -> tuple[Sample, Index | None, Rounding]:
    """The sample, each row's record in it, and what was assumed of the times."""
    records, record = canonical(dataset.x, dataset.time, dataset.event, study)
    check_counts(records)
    check_times_vary(records)
    transform, names = dataset.transform, dataset.design.names
    rounding, grid = decide(records, transform, resolution, direction)
    if grid is None or rounding.direction is None:
        records = records.by_stratum().transformed(transform)
        return Sample.build(records, transform, names), record, rounding
    recorded, rows = POSITIONS[rounding.direction], kind.parts(records.n_counted)
    return place_in_bins(records, grid, recorded, transform, names, options, rows), record, rounding


def describe(dataset: Dataset, sample: Sample) -> str:
    """The study's design in words; empty for independent subjects followed from the start."""
    counts, parts = dataset.counts, []
    opens = np.broadcast_to(1.0, dataset.time.shape)  # a row's share of its subject
    if dataset.subject is not None:
        opens = 1 / np.bincount(dataset.subject)[dataset.subject]
    if dataset.subject is not None or counts is not None:
        subjects = opens.sum() if counts is None else opens @ counts
        parts.append(f"{subjects:.0f} subjects in {len(dataset.time)} rows")
    if dataset.cluster is not None:
        parts.append(f"{dataset.cluster.max() + 1} clusters")
    if dataset.strata is not None:
        units = ", which are the independent units" * sample.study.strata_are_units
        parts.append(f"{dataset.strata.max() + 1} strata{units}")
    if dataset.weights is not None:
        total = dataset.weights @ (opens if counts is None else opens * counts)
        parts.append(f"total weight {total:.6g}")
    if dataset.entry is not None and sample.study.entry is not None and dataset.subject is None:
        parts.append(f"{np.count_nonzero(dataset.entry > 0)} rows enter late")
    return "; ".join(parts)
