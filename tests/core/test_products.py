import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import KERNELS, assert_close, moved, problem

from censel._core.products import combine_columns

# Up to six columns have a loop each, and longer rows are taken eight at a time.
every_width = pytest.mark.parametrize("p", [*range(1, 10), 15, 16, 17, 40])


@every_width
@pytest.mark.parametrize("k", [1, 2, 5])
def test_combinations_are_the_matrix_product_and_equal_for_equal_rows(p, k):
    rng = np.random.default_rng(p)
    rows, combinations = rng.normal(size=(7, p)), rng.normal(size=(k, p))
    index = np.arange(131) % 7
    found = combine_columns(rows[index], combinations)
    assert_close(found, rows[index] @ combinations.T, 1e-14)
    assert_array_equal(found, combine_columns(rows, combinations)[index])


@every_width
def test_residuals_and_sums_of_rows(p):
    for n in (1, 3, 4, 5, 24, 25, 30):
        for q in problem(p, n, p).repeated()[:: 1 if n < 6 else 2]:
            equations = moved(KERNELS["logrank"].kernel(q), q)
            assert_array_equal(equations.ordering.residuals(), np.sort(q.e))
            whole = q if q.copies is None else q.written_out(q.copies)
            at_risk = whole.e >= whole.e[:, None]
            centred = whole.x - at_risk @ whole.x / at_risk.sum(axis=1)[:, None]
            assert_close(equations.mean(), whole.d @ centred / whole.n)


@pytest.mark.parametrize("shapes", [[(4, 2), (1, 3)], [(0, 2), (1, 2)], [(4, 2), (0, 2)]])
def test_misuse_is_refused(shapes):
    with pytest.raises(ValueError, match="combinations of 2 columns"):
        combine_columns(*map(np.ones, shapes))
