"""The steps from records with rounded times to a sample with imputed ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from censel._sample.records import Records
from censel._sample.rounding.assumptions import Rounding
from censel._sample.rounding.bins import bin_rows, life_table
from censel._sample.rounding.decision import Decision
from censel._sample.rounding.follow_up import given_follow_up, infer_follow_up
from censel._sample.rounding.imputation import impute
from censel._sample.rounding.options import RECORDED_POSITION, RoundingOptions
from censel._sample.rounding.other_convention import find_other_convention
from censel._sample.rounding.refinement import refine
from censel._sample.sample import Sample
from censel._sample.tie_order import in_order_free_of_labels
from censel._types import Floats


@dataclass(frozen=True, kw_only=True)
class ImputationSettings:
    """What imputing needs from the call and from the method."""

    given: RoundingOptions
    rows_for: Callable[[float], float]
    """Says into how many rows to cut counted records, given the number of subjects."""
    pilot_slopes: Callable[[Sample], Floats]
    """Gives rough slopes, from which the residuals' distribution is estimated."""


def imputed_sample(
    records: Records,
    decision: Decision,
    settings: ImputationSettings,
    *,
    build: Callable[[Records], Sample],
    all_continue: bool,
) -> tuple[Sample, Rounding]:
    """Impute the times of records in order of time, and complete the record of what was assumed.

    ``build`` transforms and standardises records. ``all_continue`` is as for `bin_rows`.
    """
    grid, direction = decision.grid, decision.rounding.direction
    assert grid is not None and direction is not None
    records = in_order_free_of_labels(records)
    binned = bin_rows(records, grid, direction, all_continue=all_continue)
    table = life_table(records, binned)

    if settings.given.censored_at is None:
        follow_up = infer_follow_up(
            table,
            direction=direction,
            are_periods=decision.are_periods,
            late_entry=records.design.entry is not None,
        )
    else:
        follow_up = given_follow_up(table, settings.given.censored_at)
    imputed = impute(records, binned, table, follow_up, n_rows=settings.rows_for(records.n_counted))

    rounding = replace(
        decision.rounding,
        censored_at=follow_up.censored_at,
        censored_at_inferred=settings.given.censored_at is None,
        unused_in_last_bin=round(imputed.unused_in_last_bin),
        unused_at_entry=round(imputed.unused_at_entry),
        other_convention=find_other_convention(binned, table, follow_up),
    )
    if binned.changes_at_edges and not records.design.strata_are_units:
        # Covariates that change only between bins leave the first bin as plain data would.
        rounding = replace(rounding, first_bin_too_full=False)
    del binned  # its memory is needed for the pilot fit

    # Time zero cuts the first bin in half, unless it lies on an edge between bins.
    first_bin_width = (grid.offset - RECORDED_POSITION[direction]) % 1
    if first_bin_width == 0:
        first_bin_width = 1
    first_end = grid.resolution * first_bin_width
    sample = refine(
        build(imputed.records),
        imputed.events,
        second_bin=(first_end, first_end + grid.resolution),
        pilot_slopes=settings.pilot_slopes,
    )
    return sample, rounding
