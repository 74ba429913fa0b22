"""A seeded slice of the studies that combine the options. `benchmarks/run_combinations.py` runs
thousands more.

Every option of `censel.fit` and every method of `censel.Fit` must take part, so a new one fails
here until it joins `benchmarks/combined_studies.py` or `benchmarks/combined_calls.py`.
"""

import inspect
import math
from functools import cache
from itertools import count

import numpy as np
import pytest
from combined_calls import Z, ask, calls, examine
from combined_studies import METHODS, SIZES, draw_plan, draw_subjects, layouts, write

import censel
from censel._methods import METHODS as ALL_METHODS

SEED = 16
WORST = 4.2  # standard errors: one of some 350 normal errors exceeds it in 1% of seeds
AGREEMENT = 0.2  # standard errors between two ways of writing one study

examined = cache(examine)


def drawn(number):
    rng = np.random.default_rng([SEED, number])
    return rng, draw_plan(rng)


# Auxiliary information needs a plain study, and so is seldom drawn.
NUMBERS = [*range(120), next(k for k in count(120) if drawn(k)[1].extra == "auxiliary")]


@pytest.mark.parametrize("number", NUMBERS)
def test_a_study_is_right_or_warns_and_its_layouts_agree(number):
    found = examined(SEED, number)
    assert found["layouts differ"] < AGREEMENT, found
    if not found["warning"]:
        assert found["worst slope error"] < WORST, found
        assert found["strata"] == "pairs" or abs(found["survival error"]) < WORST, found


def test_few_warn_and_the_rest_cover():
    rows = [examined(SEED, number) for number in NUMBERS]
    quiet = [row for row in rows if not row["warning"]]
    assert len(quiet) > 0.9 * len(rows)
    errors = [row[name] for row in quiet for name in ("slope error", "survival error")]
    assert np.mean([abs(error) <= Z for error in errors if not math.isnan(error)]) > 0.9


def test_the_slice_has_every_method_size_and_option():
    assert {plan.method for _, plan in map(drawn, NUMBERS)} == set(METHODS) == set(ALL_METHODS)
    assert {plan.n for _, plan in map(drawn, NUMBERS)} == set(SIZES)
    used = {"time", "event", "entry"}  # the formula gives these
    for rng, plan in map(drawn, NUMBERS):
        subjects = draw_subjects(rng, plan)[:50]
        for layout in layouts(plan):
            used |= write(plan, subjects, layout).keys()
    assert used == set(inspect.signature(censel.fit).parameters)


def test_every_public_call_is_made():
    rng, plan = drawn(0)
    subjects = draw_subjects(rng, plan)
    fit = censel.fit(**write(plan, subjects, "subjects"))
    public = {name for name, _ in inspect.getmembers(censel.Fit, inspect.isfunction)}
    assert set(calls(fit, ask(rng, plan, subjects))) == {n for n in public if n[0] != "_"}
    assert censel.plots.__all__ == ["forest", "survival"]  # `make_every_call` draws these
