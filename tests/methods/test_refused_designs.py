"""A study design that a method, a statistic or the data cannot support is refused, with why."""

import numpy as np
import pytest
from cohorts import ASYMPTOTIC, FOR_DESIGNS, METHODS, PAIRS, cohort, study

import censel

ONE_OPTION = {
    "weights": study("weights"),
    "strata": study("strata"),
    "cluster": study("cluster"),
    "entry": study("entry"),
    "subject": study("episodes"),
}


@pytest.mark.parametrize("method", METHODS[4:])
@pytest.mark.parametrize("option", ONE_OPTION)
def test_a_method_that_does_not_support_an_option_names_those_that_can(method, option):
    with pytest.raises(
        ValueError, match=rf"'{method}' does not support \w+.*'gehan'.*'buckley-james'"
    ):
        ONE_OPTION[option].fit(method)


@pytest.mark.parametrize("term", ["strata(group)", "cluster(group)"])
def test_also_when_the_formula_gives_the_option(term):
    data = censel.datasets.load_bone_marrow()
    with pytest.raises(ValueError, match=f"'stute' does not support {term.partition('(')[0]}"):
        censel.fit(f"Surv(days, event) ~ fab + {term}", data=data, method="stute")


@pytest.mark.parametrize(
    ("method", "statistic"),
    [(m, s) for m, s in PAIRS if m in FOR_DESIGNS and s in ("censored-el", "adjusted-el", "elee")],
)
@pytest.mark.parametrize("option", ONE_OPTION)
def test_a_statistic_that_cannot_names_one_that_can(method, statistic, option):
    fit = ONE_OPTION[option].fit(method)
    default = fit.test(**ASYMPTOTIC).statistic_name
    with pytest.raises(ValueError, match=f"'{statistic}' does not support .*{option}.*'{default}'"):
        fit.test(statistic=statistic)


@pytest.mark.parametrize("option", ONE_OPTION)
def test_auxiliary_information_needs_a_plain_sample(option):
    data = ONE_OPTION[option]
    with pytest.raises(ValueError, match=f"auxiliary .* cannot be used with .*{option}"):
        data.fit("buckley-james", auxiliary=data.x[:, :1])


def test_episodes_need_a_logarithm():
    with pytest.raises(ValueError, match='subject= needs transform="log"'):
        study("episodes").fit(transform="identity")


@pytest.mark.parametrize("method", FOR_DESIGNS)
def test_a_covariate_that_the_strata_determine(method):
    data = study("strata")
    stratum = data.options["strata"]
    with pytest.raises(ValueError, match=r"^'x2' is constant within every stratum"):
        data.but(x=np.column_stack([data.x, stratum**2])).fit(method)
    with pytest.raises(ValueError, match="combination of 'x0', 'x2' is constant within every"):
        data.but(x=np.column_stack([data.x, stratum - data.x[:, 0]])).fit(method)


def test_too_few_units_for_the_coefficients():
    with pytest.raises(ValueError, match=r"Too few independent units.*3 clusters"):
        cohort(0, 90, binary=1).fit(cluster=np.arange(90) % 3)
