import numpy as np
import pytest
from front_end import prepare

from censel._frontend import limits
from censel._frontend.limits import MAX_COLUMNS, MAX_ROWS, check_memory


def ones(*shape):
    return np.broadcast_to(1.0, shape)


@pytest.mark.parametrize("options", [{}, {"censoring_strata": [1]}])
@pytest.mark.parametrize(
    ("n", "p", "message"),
    [
        (MAX_ROWS + 1, 1, "limit is 2,147,483,647"),
        (1000, MAX_COLUMNS + 1, "501 columns, and the limit is 500"),
        (MAX_ROWS, MAX_COLUMNS, "Not enough memory.*8,000.0 GiB"),
    ],
)
def test_limits_are_checked_from_shapes(n, p, message, options):
    with pytest.raises(ValueError, match=message):
        prepare(ones(n, p), ones(n), ones(n), **options)


def test_a_long_outcome_is_refused_before_it_is_read():
    for time in (ones(MAX_ROWS + 1), range(MAX_ROWS + 1)):
        with pytest.raises(ValueError, match="limit is 2,147,483,647"):
            prepare(ones(3), time, ones(3))


def test_the_widest_model_passes():
    assert prepare(ones(9, MAX_COLUMNS).tolist(), ones(9), ones(9)).x.shape == (9, MAX_COLUMNS)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("name", "'name' has 3,000 levels, and the limit is 500"),
        ("C(number)", "3,000 levels"),
        ("C(number % 100):C(number // 100)", "columns, and the limit is 500"),
    ],
)
def test_too_many_levels(right, message):
    n = 3000
    data = {"t": ones(n), "name": [f"id{i}" for i in range(n)], "number": np.arange(n)}
    with pytest.raises(ValueError, match=message):
        prepare(f"Surv(t, t) ~ {right}", data=data)


def test_check_memory(monkeypatch):
    assert 2**26 < limits.memory_limit() < 2**50
    monkeypatch.setattr(limits, "memory_limit", lambda: 2**30)
    check_memory(2**30, "the curves")
    with pytest.raises(MemoryError, match=r"the curves.*2\.0 GiB.*1\.0 GiB") as error:
        check_memory(2**31, "the curves")
    assert isinstance(error.value, ValueError)
