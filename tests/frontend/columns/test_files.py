"""A bundled data set, saved as people and spreadsheets save it."""

import io

import pandas as pd
import polars as pl
import pytest
from front_end import prepare
from numpy.testing import assert_array_equal

from censel import CenselWarning, datasets

HEART = datasets.load_stanford1974(as_frame=True)
HEART["status"] = HEART.event.map({0: "Alive", 1: "Dead"})
TEXT = HEART[["days", "status", "age"]].to_csv(index=False, lineterminator="\n")
HEADER, _, BODY = TEXT.partition("\n")

pytestmark = pytest.mark.parametrize("reader", [pd.read_csv, pl.read_csv])


def read(reader, text):
    frame = reader(io.BytesIO(text.encode()))
    return prepare("Surv(days, status == 'Dead') ~ age", data=frame, missing="drop")


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        f"{HEADER}\n{BODY.replace(',', ' , ')}",
        TEXT + ",,\n" * 3,
    ],
    ids=["mark", "windows", "spaces", "empty rows"],
)
def test_the_same_content_gives_the_same_data(reader, text):
    data = read(reader, text)
    assert_array_equal(data.x[:, 0], HEART.age)
    assert_array_equal(data.time, HEART.days)
    assert_array_equal(data.event, HEART.event)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace(",", ";"), "sep=';'"),
        (f"{HEADER.upper()}\n{BODY}", "Did you mean 'DAYS'"),
        ("Transplants,,\n" + TEXT, "lines above its header"),
        (TEXT.replace("Dead", "Mort"), "0 events.*'status' has the values 'Alive', 'Mort'"),
    ],
    ids=["semicolons", "capitals", "title", "labels"],
)
def test_a_message_names_the_cause(reader, text, message):
    with pytest.raises(ValueError, match=message):
        read(reader, text)


@pytest.mark.parametrize("odd", ["DEAD", "Dead.", "<b>Dead</b>"])
def test_one_odd_label_is_not_silently_censored(reader, odd):
    with pytest.warns(CenselWarning, match="one level in two ways"):
        read(reader, TEXT.replace("Dead", odd, 1))
