"""Interactions with the strata, whose own effects the strata absorb."""

import pickle

import numpy as np
import pytest
from formulaic import model_matrix
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import censel

WALD = {"statistic": "wald"}
MARROW = censel.datasets.load_bone_marrow(as_frame=True)
MARROW = MARROW.assign(
    age=MARROW.patient_age,
    arm=np.where(MARROW.wait > MARROW.wait.median(), "late", "early"),
    disease=MARROW.group.map({1: "ALL", 2: "low", 3: "high"}),
    myeloid=MARROW.group > 1,
)
GROUPS = [1, 2, 3]


def fitted(terms, data=MARROW, **options):
    return censel.fit(f"Surv(days, event) ~ {terms}", data=data, resolution=0, **options)


def late_against_early(fit, **setting):
    return fit.compare({"arm": "late", **setting}, {"arm": "early", **setting}, **WALD).coef


def assert_each_minimises_gehans_loss(slopes, x, strata):
    """The least loss can be flat, so two right estimates need not be equal."""
    for slope, (_, rows) in zip(slopes, MARROW.assign(x=x * 1.0).groupby(strata), strict=True):
        events = rows[rows.event == 1]
        rise = np.log(rows.days.to_numpy()) - np.log(events.days.to_numpy())[:, None]
        run = rows.x.to_numpy() - events.x.to_numpy()[:, None]
        corners = rise[run != 0] / run[run != 0]
        losses = [np.maximum(rise - b * run, 0).sum() for b in (slope, *corners)]
        assert_allclose(losses[0], min(losses), rtol=1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        "arm:C(group) + strata(group)",
        "C(group):arm + strata(group)",
        "arm * C(group) + strata(group)",
        "C(group) / arm + strata(group)",
        "arm * strata(group)",
        "strata(group) * arm",
        "arm:strata(group)",
    ],
)
def test_a_factors_effect_in_each_stratum_is_that_of_a_fit_to_the_stratum(terms):
    fit = fitted(terms)
    assert len(fit.names) == 3
    slopes = late_against_early(fit, group=GROUPS)
    assert_each_minimises_gehans_loss(slopes, MARROW.arm == "late", "group")


def test_the_columns_are_named_and_coded_as_in_r():
    separate = fitted("arm:C(group) + strata(group)")
    assert separate.names == tuple(f"arm[T.late]:C(group)[{group}]" for group in GROUPS)
    assert_allclose(separate.coef, [-0.104, 1.487, -0.328], atol=5e-4)
    fit = fitted("arm * strata(group)")
    differences = [f"arm[T.late]:strata(group)[T.{group}]" for group in (2, 3)]
    assert fit.names == ("arm[T.late]", *differences)
    slopes = fit.coef[0] + np.r_[0, fit.coef[1:]]
    assert_each_minimises_gehans_loss(slopes, MARROW.arm == "late", "group")


def test_strata_given_as_an_option_absorb_a_text_factor():
    fit = fitted("arm:disease", strata="group")
    slopes = late_against_early(fit, disease=["ALL", "low", "high"])
    assert_each_minimises_gehans_loss(slopes, MARROW.arm == "late", "group")


@pytest.mark.parametrize(
    "terms", ["cr(age, df=3):C(group) + strata(group)", "cr(age, df=3) * strata(group)"]
)
def test_a_spline_in_each_stratum_is_its_columns_built_by_hand(terms):
    basis = np.asarray(model_matrix("cr(age, df=3) - 1", MARROW))[:, 1:]
    x = np.hstack([basis * (MARROW.group.to_numpy() == group)[:, None] for group in GROUPS])
    by_hand = censel.fit(x, "days", "event", data=MARROW, strata="group", resolution=0)
    expected = by_hand.predict(x, quantile=0.2, strata=MARROW.group)
    assert_allclose(fitted(terms).predict(MARROW, quantile=0.2), expected, rtol=1e-5)


def test_a_modifier_that_is_constant_within_strata_keeps_only_its_interaction():
    fit = fitted("age * myeloid + strata(group)")
    assert fit.names == ("age", "age:myeloid")
    assert_allclose(fit.coef, fitted("age + I(age * myeloid) + strata(group)").coef)


def test_strata_of_several_columns_have_a_slope_for_each_combination_that_occurs():
    fit = pickle.loads(pickle.dumps(fitted("age:strata(group, fab)")))
    cells = MARROW.groupby(["group", "fab"])
    assert fit.names == tuple(f"age:strata(group, fab)[{g}, {f}]" for (g, f), _ in cells)
    assert_each_minimises_gehans_loss(fit.coef, MARROW.age, ["group", "fab"])
    with pytest.raises(ValueError, match="did not see the stratum"):
        fit.effect("age", at={"group": 1, "fab": 1}, **WALD)


def test_strata_of_an_expression_in_an_interaction():
    fit = fitted("arm:strata(age > 28)")
    slopes = late_against_early(fit, age=[20, 40])
    assert_each_minimises_gehans_loss(slopes, MARROW.arm == "late", MARROW.age > 28)


@pytest.mark.parametrize("terms", ["arm * C(group) + strata(group)", "arm * strata(group)"])
def test_everything_after_the_fit_agrees_with_columns_built_by_hand(terms):
    late = (MARROW.arm == "late").astype(float)
    data = MARROW.assign(a=late, b=late * (MARROW.group == 2), c=late * (MARROW.group == 3))
    by_hand = fitted("a + b + c + strata(group)", data)
    fit, new = pickle.loads(pickle.dumps(fitted(terms))), data.iloc[[0, 50, 60, 130]]
    assert_array_equal(fit.predict(new, quantile=0.2), by_hand.predict(new, quantile=0.2))
    found, expected = (one.estimate(new, survival_at=200) for one in (fit, by_hand))
    assert_array_equal(found.conf_int, expected.conf_int)
    summary = fit.summary(**WALD)
    (joint,) = summary.joint.values()
    assert_allclose(joint.pvalue, by_hand.test(terms=["b", "c"], **WALD).pvalue)
    effect = fit.effect("arm", at={"group": 2}, **WALD)
    assert_allclose(effect.conf_int[1], by_hand.conf_int(contrast=[1, 1, 0], **WALD)[0])
    check = fit.check(n_resamples=49)
    assert_array_equal(check.pvalue, by_hand.check(n_resamples=49).pvalue)
    ax = censel.plots.forest(summary, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(fit.names)
    assert censel.plots.survival(fit, new, ax=Figure().subplots()).lines


@pytest.mark.parametrize(
    "terms",
    [
        "arm + C(group) + strata(group)",
        "arm * fab + myeloid + strata(group)",
        "myeloid + arm * strata(group)",
        "arm + myeloid:group + strata(group)",
    ],
)
def test_a_plain_covariate_that_the_strata_determine_is_an_error(terms):
    with pytest.raises(ValueError, match="is constant within every stratum"):
        fitted(terms)


@pytest.mark.parametrize("absent", ["early", "late"])
def test_a_stratum_with_one_arm_is_named(absent):
    data = MARROW[(MARROW.group != 3) | (MARROW.arm != absent)]
    with pytest.raises(ValueError, match=rf"no row has arm = '{absent}' and C\(group\) = 3"):
        fitted("arm:C(group) + strata(group)", data)
