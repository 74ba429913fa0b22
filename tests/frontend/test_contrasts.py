"""Rows of covariates given where the weights of a contrast belong."""

import pytest
from front_end import prepare

from censel import datasets
from censel._results.selection import select

HEART = datasets.load_stanford1980(as_frame=True)
DESIGN = prepare(["age", "t5"], "days", "event", data=HEART, missing="drop").encoder
ROWS = HEART[["age", "t5"]]


@pytest.mark.parametrize(
    "rows", [HEART, ROWS, ROWS.to_numpy(), ROWS.assign(t5="high"), ROWS.to_dict("records")]
)
def test_the_message_is_short_and_names_the_slip(rows):
    with pytest.raises((TypeError, ValueError), match="not rows of covariates") as caught:
        select(DESIGN, None, rows)
    assert len(str(caught.value)) < 300 and "\n" not in str(caught.value)
