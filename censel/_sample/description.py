"""The summary's line on the study's design."""

from __future__ import annotations

import numpy as np

from censel._frontend.dataset import Dataset
from censel._sample.records import Records
from censel._study_design import StudyDesign
from censel._types import Floats


def describe_design(dataset: Dataset, *, joined: Records | None, fitted: StudyDesign) -> str:
    """Describe the design; the text is empty for independent subjects followed from the start.

    ``joined`` has the rows once needless cuts are undone, and ``fitted`` is the sample's design.
    """
    given, n_rows = dataset.design, len(dataset.time)
    # Subjects are counted by their labels if they have any, and otherwise by the joined rows.
    if joined is None or given.subject is not None:
        design, subjects = given, _subjects_per_row(given, n_rows)
    else:
        design, subjects = joined.design, _subjects_per_row(joined.design, joined.n)

    n_late = 0.0
    if design.entry is not None and fitted.entry is not None and given.subject is None:
        is_late = np.isfinite(design.entry) if dataset.transform == "identity" else design.entry > 0
        n_late = float(subjects @ is_late)

    parts = []
    if given.subject is not None or design.counts is not None or joined is not None:
        # A gap in a subject's rows leaves two joined rows, and nothing here can tell.
        what = "spells of follow-up" if joined is not None and n_late else "subjects"
        parts.append(f"{subjects.sum():.0f} {what} in {n_rows} rows")
    if given.cluster is not None:
        parts.append(f"{given.cluster.max() + 1} clusters")
    if given.strata is not None:
        remark = ", which are the independent units" if fitted.strata_are_units else ""
        parts.append(f"{given.strata.max() + 1} strata{remark}")
    if design.weights is not None:
        parts.append(f"total weight {design.weights @ subjects:.6g}")
    if n_late:
        parts.append(f"{n_late:.0f} {'rows' if joined is None else 'spells'} enter late")
    return "; ".join(parts)


def _subjects_per_row(design: StudyDesign, n_rows: int) -> Floats:
    """Say how many subjects each row stands for. A subject's episodes share one between them."""
    subjects = np.broadcast_to(1.0, n_rows)
    if design.subject is not None:
        subjects = 1 / np.bincount(design.subject)[design.subject]
    return subjects if design.counts is None else subjects * design.counts
