"""The caller's own variables are used as they are, and keep their meaning when saved."""

import pickle
from collections import Counter, defaultdict, namedtuple

import numpy as np
import pandas as pd
import pytest
from front_end import prepare
from numpy.testing import assert_array_equal

FRAME = pd.DataFrame({"t": np.arange(1.0, 13), "site": list("abcd") * 3})
FRAME["dose"] = np.arange(12, dtype=np.float32) / 10
SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)
SIZE_OF = pd.Series(["large", "small", "medium", "small"], list("abcd"), SIZES)


def model(code, lookup):
    return prepare(f"Surv(t) ~ I({code})", data=FRAME, context={"lookup": lookup})


def reopened(encoder):
    return pickle.loads(pickle.dumps(encoder))


@pytest.mark.parametrize(
    ("code", "lookup"),
    [
        ("site.map(lookup)", SIZE_OF),
        ("site.map(lookup) >= 'medium'", SIZE_OF),
        ("site.map(lookup.cat.codes)", SIZE_OF),
        ("site.map(lookup)", defaultdict(lambda: "other", a="north", b="south")),
        ("site.map(lookup)", defaultdict(float, a=2.5)),
        ("site.map(lookup)", Counter("aab")),
        ("site.map(lookup['size'])", {"size": SIZE_OF}),
        ("site.astype(lookup)", pd.CategoricalDtype(list("dcba"))),
        ("site.isin(lookup - {'a'})", {"a", "b"}),
        ("t > lookup.high", namedtuple("Range", "low high")(2, 7)),
        ("dose > lookup", np.float64(0.3)),
    ],
)
def test_a_variable_gives_what_pandas_gives(code, lookup):
    data = model(code, lookup)
    expected = eval(code, {"lookup": lookup, **FRAME}).to_frame()
    assert_array_equal(data.x, pd.get_dummies(expected, drop_first=True).astype(float))
    for encoder in (data.encoder, reopened(data.encoder), reopened(reopened(data.encoder))):
        assert_array_equal(encoder.encode(FRAME[::-1]), data.x[::-1])


def test_the_fit_and_the_caller_do_not_change_each_others_data():
    lookup = defaultdict(float, a=2.5)
    data = model("site.map(lookup)", lookup)
    assert lookup == {"a": 2.5}
    lookup["b"] = 9.0
    assert data.encoder.encode({"site": ["a", "b"]}).tolist() == [[2.5], [0]]


def test_numpy_finds_the_members_of_a_set():
    assert_array_equal(model("np.isin(t, lookup)", {2, 3}).x[:, 0], FRAME.t.isin([2, 3]))


def test_a_table_with_its_own_rule_works_until_it_is_saved():
    class Ordinals(dict):
        def __missing__(self, key):
            return ord(key)

    data = model("site.map(lookup)", Ordinals(a=0))
    assert data.encoder.encode({"site": ["a", "b"]}).tolist() == [[0], [98]]
    with pytest.raises(ValueError, match="'lookup' could not be saved"):
        reopened(data.encoder).encode(FRAME)
