"""Operations on terms that lose a term, or make too many."""

import formulaic
import numpy as np
import pytest
from front_end import prepare

from censel import CenselWarning
from censel._frontend.formula.algebra import expand

RNG = np.random.default_rng(3)
NAMES = ["t", "id", "age", "A2M", "A2M-AS1", "CD4", "CD8", "CD4/CD8"]
DATA = {name: RNG.uniform(1, 2, 30) for name in NAMES + [f"x{j}" for j in range(18)]}
XS = [f"x{j}" for j in range(18)]


def names(right):
    return prepare(f"Surv(t) ~ {right}", data=DATA).encoder.names


@pytest.mark.parametrize(
    ("right", "message"),
    [
        (". - ID", "subtracts 'ID'.*Did you mean 'id'"),
        ("age + A2M + A2M-AS1", "backticks: `A2M-AS1`"),
        ("CD4/CD8", "backticks: `CD4/CD8`"),
        ("age - CD4", r"subtracts 'CD4'.*I\(a - b\)"),
        ("age + CD4 - age:CD4", "subtracts 'age:CD4'"),
        ("-age + CD4", "subtracts 'age'"),
        ("age + age:age", r"I\(age \*\* 2\)"),
        ("log(age) * log(age)", r"I\(log\(age\) \*\* 2\)"),
    ],
)
def test_an_operation_that_changes_nothing_says_so(right, message):
    with pytest.warns(CenselWarning, match=message):
        names(right)


def test_operations_that_do_their_job_are_silent():
    assert "id" not in names(". - id - t")
    assert names("age * CD4 - age:CD4") == ("age", "CD4")
    assert names("`A2M-AS1` + I(CD4/CD8)") == ("A2M-AS1", "I(CD4 / CD8)")


@pytest.mark.parametrize(
    "square", ["center(age)**2", "log(age)^2", "(age)**2", "(age - 50)**2", "`A2M-AS1`^2"]
)
def test_a_power_of_one_term_is_refused(square):
    with pytest.raises(ValueError, match=r"Write I\(.* \*\* 2\)"):
        names(f"age + {square}")


@pytest.mark.parametrize("right", ["(a + b + c + d)**3", "(c + a:b + b)^9 - a:b:c", "(a + b)**1"])
def test_powers_agree_with_formulaic(right):
    assert list(map(str, expand(right)[0])) == list(map(str, formulaic.Formula(right)))


@pytest.mark.parametrize(
    "right",
    [
        " * ".join(XS),
        f"({' + '.join(XS)}) ** 18",
        ":".join([f"({' + '.join(XS)})"] * 9),
        ". ** 3",
        " * ".join(XS[:10]),
    ],
)
def test_too_many_terms_are_refused_before_they_are_made(right):
    with pytest.raises(ValueError, match="the limit is 500"):
        names(right)
