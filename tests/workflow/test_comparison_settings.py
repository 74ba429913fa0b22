"""The settings that `compare` and `effect` refuse, question, or choose by default."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censel

WALD = {"statistic": "wald"}
MARROW = censel.datasets.load_bone_marrow(as_frame=True)
MARROW = MARROW.assign(
    age=MARROW.patient_age,
    arm=np.where(MARROW.wait > MARROW.wait.median(), "late", "early"),
    site=MARROW.group * 10 + MARROW.index % 2,
)


def fitted(terms, data=MARROW, **options):
    return censel.fit(f"Surv(days, event) ~ {terms}", data=data, **options)


@pytest.mark.parametrize(
    ("terms", "options", "name", "at"),
    [
        ("wait:C(group) + strata(group)", {}, "group", {"wait": 6}),
        ("wait:C(group) + strata(group, arm)", {}, "group", None),
        ("wait:C(group) + strata(site)", {}, "group", None),
        ("wait:C(group)", {"strata": MARROW.group.to_numpy()}, "group", None),
        ("arm * strata(group)", {}, "group", None),
        ("arm * C(group) + strata(group)", {}, "C(group)", None),
        ("age * fab + strata(fab)", {}, "fab", None),
        ("age + strata(arm)", {}, "arm", None),
        ("age + strata(age > 30)", {}, "age", None),
    ],
)
def test_an_effect_across_strata_is_refused(terms, options, name, at):
    fit = pickle.loads(pickle.dumps(fitted(terms, **options)))
    with pytest.raises(ValueError, match="are in different strata"):
        fit.effect(name, at=at, **WALD)


def test_an_effect_within_a_stratum_is_given():
    fit = fitted("wait:C(group) + strata(group)")
    effect = fit.effect("wait", values=[5], reference=2, at={"group": 3}, **WALD)
    assert_allclose(effect.coef, 3 * fit.coef[2])
    fit = fitted("age + strata(age > 30)")
    assert_allclose(fit.effect("age", values=[45], reference=35, **WALD).coef, 10 * fit.coef)


@pytest.mark.parametrize(
    ("terms", "a", "b"),
    [
        ("age + strata(arm)", {"arm": "late"}, {"arm": "early"}),
        ("age + strata(arm)", pd.DataFrame({"arm": ["early", "late"]}), {"arm": "early"}),
        ("age + strata(arm, group)", {"age": 40, "group": 1}, {"age": 30, "group": 2}),
        ("age + strata(wait > 2)", {"wait": 1}, {"wait": 3}),
        ("age + strata(age > 30)", [40], [20]),
        ("wait:C(group) + strata(group)", {"group": 1}, {"group": 2}),
        ("age * fab + strata(group, fab)", {"age": 9, "fab": 1}, {"age": 9, "fab": 0}),
    ],
)
def test_a_comparison_across_strata_is_refused_however_little_it_gives(terms, a, b):
    with pytest.raises(ValueError, match="a and b are in different strata"):
        fitted(terms).compare(a, b, **WALD)


@pytest.mark.parametrize("new", [{"arm": "late"}, {"x": 1}, pd.DataFrame({"arm": ["late"]})])
def test_new_rows_that_come_from_no_file_get_no_advice_about_files(new):
    with pytest.raises(ValueError, match="no column 'age'") as error:
        fitted("age + strata(arm)").predict(new)
    assert "skiprows" not in str(error.value)


@pytest.mark.parametrize("table", [dict, lambda row: pd.DataFrame([row]), pd.Series])
@pytest.mark.parametrize("typed", ["Age", "aeg", "ages"])
def test_a_misspelt_variable_in_a_comparison_draws_a_warning(table, typed):
    fit = fitted("age + arm")
    a, b = table({"arm": "late", typed: 60}), table({"arm": "early", typed: 30})
    with pytest.warns(censel.CenselWarning, match=f"ignored.*'{typed}'. Did you mean 'age'"):
        result = fit.compare(a, b, **WALD)
    assert_allclose(result.coef, fit.coef[1])


def test_other_misspellings():
    with pytest.warns(censel.CenselWarning, match="Did you mean 'arm'"):
        fitted("age + strata(arm)").compare({"age": 9, "Arm": "late"}, {"age": 8}, **WALD)
    fit = fitted("age * arm")
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        fit.compare({"arm": "late", "Age": 60}, {"arm": "early", "Age": 60})
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        fit.effect("arm", at={"Age": 60})
    with pytest.raises(ValueError, match=r"Only one of a and b.*Did you mean 'age'"):
        fitted("age + arm + fab").compare({"fab": 1, "Age": 60}, {"fab": 0, "age": 30})
    fit = fitted("age + strata(fab, site)")
    with pytest.warns(censel.CenselWarning, match="read by position.*Did you mean 'site'"):
        fit.predict({"age": 30}, quantile=0.3, strata={"Site": 0, "fab": 10})


def test_unrelated_and_spare_columns_draw_no_warning():
    fit = fitted("age + arm")
    a, b = {"arm": "late", "id": 1}, {"arm": "early", "id": 2}
    assert_allclose(fit.compare(a, b, **WALD).coef, fit.coef[1])
    a, b = a | {"age": 60, "Age": 1}, b | {"age": 30, "Age": 2}
    assert_allclose(fit.compare(a, b, **WALD).coef, fit.coef @ [30, 1])


def span(effect):
    return [effect.values[0], effect.reference, effect.values[-1]]


def middle(values):
    return np.quantile(values, [0.025, 0.5, 0.975], method="inverted_cdf")


@pytest.mark.parametrize(
    "terms",
    [
        "I((age - 25) ** 2)",
        "np.abs(age - 40)",
        "np.sin(age / 5)",
        "np.minimum(age, 30)",
        "I(age > 30)",
        "poly(np.abs(age - 25), 2)",
        "age:C(group)",
        "I(age / donor_age)",
    ],
)
def test_the_default_values_are_the_variables_own_whatever_the_term_hides(terms):
    fit = pickle.loads(pickle.dumps(fitted(terms)))
    assert_array_equal(span(fit.effect("age", **WALD)), middle(MARROW.age))
    assert_array_equal(middle(MARROW.age), [13, 28, 50])


def test_a_folded_partner_is_set_to_its_median():
    effect = fitted("fab * I((age - 25) ** 2)").effect("fab", **WALD)
    assert effect.at == {"age": MARROW.age.median()}


def test_a_check_does_not_take_folded_values_for_the_variable():
    folded = fitted("poly(np.abs(age - 25), 2)")
    assert folded.check(n_resamples=19).term[:2] == folded.names
    assert fitted("poly(age, 2)").check(n_resamples=19).term[0] == "age"


@pytest.mark.parametrize("option", ["counts", "weights"])
def test_the_default_values_honour_counts_and_weights(option):
    repeats = np.where(MARROW.age > 35, 4, MARROW.index % 2)
    effect = fitted("I((age - 25) ** 2)", **{option: repeats}).effect("age", **WALD)
    assert_array_equal(span(effect), middle(MARROW.age.repeat(repeats)))


def test_the_default_values_pass_over_missing_values_that_a_term_fills():
    data = MARROW.assign(age=MARROW.age.mask(MARROW.index % 3 == 0))
    effect = fitted("np.abs(age.fillna(99) - 25)", data).effect("age", **WALD)
    assert_array_equal(span(effect), middle(data.age.dropna()))


def test_cutting_episodes_leaves_the_default_values_alone():
    whole = censel.datasets.load_stanford_episodes(as_frame=True)
    old = whole[whole.age > 0]
    halfway = (old.start + old.stop) / 2
    pieces = [whole[whole.age <= 0], old.assign(stop=halfway, event=0), old.assign(start=halfway)]
    formula = "Surv(start, stop, event) ~ transplant + I(age ** 2)"
    first, second = (
        censel.fit(formula, data=data, subject="patient").effect("age", **WALD)
        for data in (whole, pd.concat(pieces, ignore_index=True))
    )
    assert_array_equal(span(first), span(second))


def test_a_fit_saved_without_quantiles_reads_them_back_from_its_columns():
    def saved_earlier(terms):
        state = fitted(terms).__getstate__()
        for key in ("quantiles", "stratum_level", "interacting_strata"):
            del state["design"][key]
        fit = object.__new__(censel.Fit)
        fit.__setstate__(state | {"design": state["design"] | {"version": 2}})
        return fit

    effect = saved_earlier("log(age)").effect("age", **WALD)
    assert_array_equal(span(effect), middle(MARROW.age))
    with pytest.raises(ValueError, match="Pass values= and reference="):
        saved_earlier("I(age > 30)").effect("age")
    with pytest.raises(ValueError, match="different strata"):
        saved_earlier("wait:C(group) + strata(group)").effect("group", at={"wait": 6})
