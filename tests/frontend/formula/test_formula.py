"""Formulas: the columns that they give, and how those are saved and used to predict."""

import copy
import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.special
from front_end import prepare, transformed_times
from numpy.testing import assert_allclose, assert_array_equal

from censel import CenselWarning
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.vocabulary import unwrap

RNG = np.random.default_rng(0)
N = 60
FRAME = pd.DataFrame(
    {
        "time": RNG.uniform(1, 9, N),
        "status": RNG.integers(1, 3, N),
        "age": RNG.uniform(20, 80, N),
        "bili": RNG.uniform(0.5, 5, N),
        "sex": RNG.choice(["f", "m"], N),
        "arm": RNG.choice(["a", "b", "c"], N),
        "stage": RNG.integers(1, 5, N),
    }
)
RIGHT_SIDES = [
    "age + C(sex) + bs(bili, df=5)",
    "center(age) + scale(np.log(bili)) + standardize(stage)",
    "poly(age, 3) + poly(bili, 2, raw=True)",
    "cr(age, df=4, constraints='center') + cc(bili, df=3, constraints='center')",
    "sex * arm * age",
    "sex:arm",
    "age:arm",
    "sex / arm",
    "(age + sex + arm) ** 2 - age:sex",
    "arm * bs(bili, df=3)",
    "C(stage) + C(arm, contr.treatment('b')) + C(sex, levels=['m', 'f'])",
    "C(stage, contr.poly) + C(arm, contr.sum) + C(sex, contr.helmert)",
    "C(arm, {'linear': [-1, 0, 1]}) + C(stage, Treatment(3))",
    "I(age > 50) + {bili ** 2} + I(arm == 'a') + C(stage > 2)",
    "bs(age, df=4, include_intercept=True)",
]


def model(right, data=FRAME, **options):
    return prepare(f"Surv(time, status == 2) ~ {right}", data=data, **options)


def assert_plain(value):
    if type(value) is dict:
        value = list(value.items())
    if type(value) in (list, tuple):
        for item in value:
            assert_plain(item)
    elif type(value) is np.ndarray:
        assert not value.dtype.hasobject
    else:
        assert type(value) in (str, int, float, bool, type(None))


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_columns_agree_with_formulaic(right):
    data, expected = model(right), formulaic.model_matrix(right, FRAME).iloc[:, 1:]
    assert data.encoder.names == tuple(expected.columns)
    assert_allclose(data.x, expected.to_numpy(float), atol=1e-12)
    assert_array_equal(data.event, FRAME.status == 2)
    for table in (pl.from_pandas(FRAME), pa.table(FRAME)):
        assert_array_equal(model(right, table).x, data.x)


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_saved_designs_encode_any_subset_of_rows(right):
    data = model(right)
    state = data.encoder.to_state()
    assert_plain(state)
    encoder = Encoder.from_state(pickle.loads(pickle.dumps(state)))
    assert (encoder.names, encoder.terms) == (data.encoder.names, data.encoder.terms)
    assert_array_equal(encoder.encode(FRAME), data.x)
    assert_allclose(encoder.encode(FRAME.iloc[[7], ::-1]), data.x[[7]], atol=1e-12)
    assert_allclose(encoder.encode(FRAME.iloc[7]), data.x[[7]], atol=1e-12)


def test_terms_and_baselines():
    encoder = model("C(stage, contr.treatment(2)) + bs(bili, df=3) + age * sex").encoder
    assert encoder.terms == {
        "C(stage, contr.treatment(2))": (0, 1, 2),
        "bs(bili, df=3)": (3, 4, 5),
        "age": (6,),
        "sex": (7,),
        "age:sex": (8,),
    }
    assert encoder.baselines == {"C(stage, contr.treatment(2))": "2", "sex": "f"}


def test_a_basis_that_sums_to_one_loses_a_column():
    x = model("cr(age, df=4)").x
    assert x.shape[1] == np.linalg.matrix_rank(x - x.mean(axis=0)) == 3


def test_a_missing_status_is_missing_and_transforms_learn_from_kept_rows():
    oldest = FRAME.age.idxmax()
    holed = FRAME.assign(status=FRAME.status.mask(FRAME.index == oldest), arm=np.nan)
    with pytest.raises(ValueError, match=f"'status' in 1 row .*position {oldest}"):
        model("bs(age, df=5)", holed)
    data = model("bs(age, df=5)", holed, missing="drop")
    assert data.n_dropped == 1
    assert_array_equal(data.x, model("bs(age, df=5)", FRAME.drop(index=oldest)).x)


@pytest.mark.parametrize("name", ["ph.ecog", "lambda", "µg", "âge", "x.1", "scale", "C"])
def test_awkward_column_names(name):
    frame = FRAME.rename(columns={"age": name})
    data = model(f"{name} + np.abs(`{name}`) + scale({name}) + {{{name}.clip(0)}}", frame)
    assert data.encoder.names[0] == name
    assert_allclose(data.x, model("age + np.abs(age) + scale(age) + {age.clip(0)}").x)
    assert_array_equal(data.encoder.encode(frame), data.x)


def test_quoted_names():
    data = model("Q('a b') + log(`a b`)", FRAME.rename(columns={"age": "a b"}))
    assert data.encoder.names == ("Q('a b')", "log(`a b`)")
    assert_array_equal(data.x[:, 0], FRAME.age)


def test_outcome_expressions():
    start = pd.Timestamp("2020-01-01")
    frame = FRAME.assign(
        start=start,
        end=start + pd.to_timedelta(FRAME.time, unit="D"),
        alive=FRAME.status == 1,
        label=FRAME.status.map({1: "alive", 2: "dead"}),
        code=FRAME.status.astype("category"),
    )
    expected = model("age")
    for left in (
        "Surv(end - start, ~alive)",
        "Surv(event=label.isin(['dead']), time=time)",
        "Surv(time, code == 2)",
        "Surv(time, status - 1)",
    ):
        data = prepare(f"{left} ~ age", data=frame)
        assert_allclose(transformed_times(data), transformed_times(expected), atol=1e-9)
        assert_array_equal(data.event, expected.event)
    assert_array_equal(prepare("~ age", "time", ~frame.alive, data=frame).x, expected.x)


@pytest.mark.parametrize("logged", ["log(time + 2)", "np.log10(time + 2)", "np.log1p(time)"])
def test_a_time_that_is_logged_twice_warns(logged):
    formula = f"Surv({logged}, status == 2) ~ age"
    with pytest.warns(CenselWarning, match='logarithm already.*transform="identity"'):
        twice = prepare(formula, data=FRAME)
    once = prepare(formula, data=FRAME, transform="identity")
    assert_allclose(transformed_times(twice), np.log(transformed_times(once)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time", ["login", "login * 1", "np.exp(np.log(time))"])
def test_a_time_that_is_no_logarithm_does_not_warn(time):
    data = prepare(f"Surv({time}, status == 2) ~ age", data=FRAME.assign(login=FRAME.time))
    assert_allclose(transformed_times(data), np.log(FRAME.time))


def test_the_callers_variables_are_captured():
    knots = np.array([40.0, 60.0])
    context = {"knots": knots, "expit": scipy.special.expit, "sp": scipy.special, "C": 1, "log": 2}
    data = model("bs(age, knots=knots) + expit(bili) + sp.erf(log(bili)) + C(sex)", context=context)
    knots[:] = 0
    assert_plain(data.encoder.to_state())
    assert_array_equal(pickle.loads(pickle.dumps(data.encoder)).encode(FRAME), data.x)


@pytest.mark.parametrize(
    ("right", "value"),
    [
        ("bs(age, knots=q)", FRAME.age.quantile([0.3, 0.6])),
        ("bs(age, knots=q)", pl.Series([40.0, 60.0])),
        ("I(age > q.loc[0.3])", FRAME.age.quantile([0.3, 0.6])),
        ("arm.map(q)", FRAME.groupby("arm").age.mean()),
        ("arm.isin(q)", {"a", "c"}),
        ("I(start > q)", pd.Timestamp("2020-02-01", tz="Europe/Berlin")),
        ("I(start - start > q - pd.to_timedelta(age, 'D'))", pd.Timedelta(days=50)),
    ],
)
def test_series_sets_and_dates_of_the_callers_are_saved(right, value):
    frame = FRAME.assign(start=pd.date_range("2020-01-01", periods=N, tz="Europe/Berlin"))
    data = model(right, frame, context={"q": value, "pd": pd})
    assert_plain(data.encoder.to_state())
    assert np.ptp(data.x) > 0
    assert_array_equal(pickle.loads(pickle.dumps(data.encoder)).encode(frame), data.x)


def test_a_renamed_marker_of_formulaic_is_a_loud_failure(monkeypatch):
    encoder = model("bs(age, df=4)").encoder
    with monkeypatch.context() as patch:
        for name in ("center", "bs"):
            patch.delattr(formulaic.transforms.TRANSFORMS[name], "__is_stateful_transform__")
        with pytest.raises(ImportError, match="no longer has __is_stateful_transform__"):
            encoder.encode(FRAME)
    with pytest.raises(ImportError, match="no longer has __formulaic_metadata__"):
        unwrap(Unmarked(np.ones((2, 2))))


class Unmarked(formulaic.FactorValues):
    @property
    def __formulaic_metadata__(self):
        raise AttributeError("renamed")


@pytest.mark.parametrize(
    "left", ["time, status == 2, type='right'", "time, event=status == 2, type='right'"]
)
def test_surv_as_r_writes_it(left):
    assert_array_equal(prepare(f"Surv({left}) ~ age", data=FRAME).event, FRAME.status == 2)
    assert prepare("Surv(time) ~ age", data=FRAME).event.all()
    with pytest.raises(ValueError, match="only right censoring"):
        prepare(f"Surv({left.replace('right', 'left')}) ~ age", data=FRAME)


@pytest.mark.parametrize(
    ("right", "absent", "cell"),
    [
        ("sex * arm", "sex == 'm' and arm == 'c'", "sex = 'm' and arm = 'c'"),
        ("sex * arm", "sex == 'f' and arm == 'a'", "sex = 'f' and arm = 'a'"),
        ("arm * I(age > 50)", "age > 50 and arm == 'b'", r"arm = 'b' and I\(age > 50\) = True"),
    ],
)
def test_an_empty_cell_is_named(right, absent, cell):
    with pytest.raises(ValueError, match=f"1 empty cell: no row has {cell}"):
        model(right, FRAME.query(f"not ({absent})"))


def test_an_empty_cell_that_costs_no_coefficient_is_no_error():
    assert model("I(age > 50):I(age > 30)").x.shape == (N, 1)


def test_a_callers_vector_is_a_column():
    dose = np.r_[np.nan, np.arange(1.0, N)]
    data = model("np.sqrt(dose)", context={"dose": dose}, missing="drop")
    assert_array_equal(data.x[:, 0], np.sqrt(dose[1:]))
    assert data.encoder.encode({"dose": 9}).tolist() == [[3]]
    with pytest.raises(ValueError, match=r"indexes .* differ"):
        model("dose", context={"dose": FRAME.age[::-1]})


def test_a_local_function_works_until_the_design_is_saved():
    data = model("half(age)", context={"half": lambda x: x / 2})
    assert_array_equal(copy.deepcopy(data.encoder).encode(FRAME), data.x)
    assert_plain(data.encoder.to_state())
    with pytest.raises(ValueError, match="'half' could not be saved"):
        pickle.loads(pickle.dumps(data.encoder)).encode(FRAME)


@pytest.mark.parametrize(
    "right",
    [
        "I(age - age.mean())",
        "I(age > age.median())",
        "np.minimum(age, age.quantile(0.8))",
        "age.clip(*np.percentile(age, [10, 90]))",
        "age.clip(upper=age.mean() + 9 * age.std())",
    ],
)
def test_a_summary_of_the_rows_is_remembered(right):
    data = model(right)
    encoder = pickle.loads(pickle.dumps(data.encoder))
    for row in (FRAME.age.idxmax(), 3):
        assert_array_equal(encoder.encode({"age": FRAME.age[row]}), data.x[[row]])


def capped(x):
    return np.minimum(x, x.quantile(0.8))


@pytest.mark.parametrize(
    "right",
    ["capped(age)", "age.rank()", "I(age.groupby(sex).transform('mean'))", "pd.qcut(age, 3)"],
)
def test_an_expression_that_depends_on_other_rows_cannot_predict(right):
    encoder = model(right, context={"pd": pd, "capped": capped}).encoder
    with pytest.raises(ValueError, match=r"Cannot predict.*center\(\)"):
        encoder.encode(FRAME[:9])


def test_state_that_a_transform_no_longer_reads_is_noticed():
    state = model("center(age)").encoder.to_state()
    state["expressions"][0]["learnt"] = {1: {"renamed": 50.0}}
    with pytest.raises(ValueError, match="fit again"):
        Encoder.from_state(state).encode(FRAME)


def test_a_function_cannot_change_the_data():
    def overwrite(x):
        x[:] = np.arange(len(x))
        return x

    columns = {name: FRAME[name].to_numpy(copy=True) for name in FRAME}
    model("overwrite(age)", columns, context={"overwrite": overwrite})
    assert_array_equal(columns["age"], FRAME.age)


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_values_spoilt_by_a_transform_are_reported(missing):
    rows = (FRAME.stage == 1).sum()
    with pytest.raises(ValueError, match=rf"'np.log\(stage - 1\)' .* {rows} rows .*-inf"):
        model("np.log(stage - 1)", missing=missing)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, status == 2) ~ arm - 1", "Remove '- 1'"),
        ("Surv(time, status == 2) ~ 0 + arm", "Remove '- 1'"),
        ("Surv(time, status == 2) ~ 1", "0 covariates"),
        ("Surv(time, status) ~ age", r"Surv\(time, status == 2\)"),
        ("Surv(time, status == 3) ~ age", "0 events"),
        ("Surv(time, status + 1) ~ age", r"Surv\(time, \(status \+ 1\) == 3\)"),
        ("Surv(age, time, status, bili) ~ age", "only right censoring"),
        ("Surv(time, age, type='interval2') ~ age", "only right censoring"),
        ("time ~ age", r"must be Surv\(time, event\)"),
        ("Surv(time, status == 2 ~ age", "brackets do not match"),
        ("Surv(time, status == 2) ~ age sex", "Cannot read the formula"),
        ("Surv(time, status == 2) ~ age | sex", r"no \|"),
        ("Surv(time, status == 2) ~ Age", "no column 'Age'. Did you mean 'age'"),
        ("Surv(time, status == 2) ~ log(wt.loss)", "no column 'wt.loss'"),
        ("Surv(time, status == 2) ~ wt.loss", "no column 'wt.loss'"),
        ("Surv(time, status == 2) ~ factor(stage)", r"Use C\(x\)"),
        ("Surv(time, status == 2) ~ I(age ^ 2)", r"written \*\*"),
        ("Surv(time, status == 2) ~ log(sex)", r"Cannot evaluate 'log\(sex\)'"),
        ("Surv(time, status == 2) ~ C(arm, contr.treatment('z'))", "'a', 'b', 'c'"),
        ("Surv(time, status == 2) ~ C(arm, 'b')", r"contr.treatment\('b'\)"),
        ("Surv(time, status == 2) ~ C(arm, levels=['a', 'b'])", "outside its levels.*'c'"),
    ],
)
def test_clear_errors(formula, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, data=FRAME)


def test_a_formula_takes_data_and_no_second_outcome():
    with pytest.raises(TypeError, match="data="):
        prepare("Surv(time, status) ~ age", FRAME)
    with pytest.raises(TypeError, match="leave out time and event"):
        prepare("Surv(time, status) ~ age", "time", data=FRAME)


def test_prediction_errors():
    encoder = model("C(stage) + bs(age, df=3)").encoder
    with pytest.raises(ValueError, match=r"did not see .*7.*known levels are 1, 2, 3, 4"):
        encoder.encode({"stage": 7, "age": 50})
    with pytest.raises(ValueError, match="extrapolation='extend'"):
        encoder.encode({"stage": 1, "age": 150})
    with pytest.raises(TypeError, match="'stage', 'age'"):
        encoder.encode([1, 50])
    assert model("bs(age, df=3, extrapolation='extend')").encoder.encode(150).shape == (1, 3)


@pytest.mark.parametrize(
    "right", ["sex:arm:C(stage)", "arm + sex:arm:C(stage)", "sex:arm + sex:C(stage)"]
)
def test_interactions_without_their_margins_have_full_rank(right):
    frame = pd.concat([FRAME] * 5, ignore_index=True).assign(stage=np.arange(5 * N) // N % 3)
    x = np.c_[np.ones(5 * N), model(right, frame).x]
    expected = formulaic.model_matrix(right, frame).to_numpy(float)
    assert x.shape == expected.shape
    assert np.linalg.matrix_rank(x) == np.linalg.matrix_rank(np.c_[x, expected]) == x.shape[1]
