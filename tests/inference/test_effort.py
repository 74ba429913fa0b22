"""What the docstrings of the rules on effort promise."""

import pytest

from censel._inference import effort, interval_effort


def profile(*, rows=100, n_nuisance=1, roughness=0.2):
    return interval_effort.profile_effort(
        rows=rows, size=n_nuisance + 1, n_nuisance=n_nuisance, roughness=roughness
    )


@pytest.mark.parametrize("roughness", [0, 0.01, 0.3])
def test_a_large_sample_buys_no_exactness(roughness):
    rows = 10**6
    assert effort.spare_evaluations(rows, 2) == 0
    assert effort.cutting_budget(rows, 2).n_cuts == 0
    assert effort.target_misfit(rows, 2) == effort.root_misfit(2)

    found = profile(rows=rows, roughness=roughness)
    assert found.search.n_evaluations == found.n_refinements == 0
    assert found.end_tolerance >= interval_effort.INVISIBLE_ERROR


def test_a_step_function_is_scanned_along_one_or_two_directions():
    scanned = [k for k in range(8) if profile(n_nuisance=k).search.n_evaluations]
    assert scanned == [1, 2]


def test_a_rougher_statistic_never_gets_less_work():
    efforts = [profile(roughness=roughness) for roughness in (0.01, 0.03, 0.06, 0.1, 0.2, 0.5)]
    scans = [each.search.n_evaluations for each in efforts]
    refinements = [each.n_refinements for each in efforts]
    assert scans == sorted(scans)
    assert refinements == sorted(refinements)
    assert scans[0] == refinements[0] == 0


@pytest.mark.parametrize("size", [1, 8, 9, 64, 500])
def test_a_root_allows_at_most_a_tenth_of_a_standard_deviation_for_each_equation(size):
    assert 0.1 <= effort.root_misfit(size) <= 0.1 * size**0.5
