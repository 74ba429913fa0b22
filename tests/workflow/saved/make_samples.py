"""Write the stored fits of version 3, and beside them the results that they must keep giving.

    python tests/workflow/saved/make_samples.py

Once a release is out its samples stand for users' files, and are never written again. A new
version of the state gets a new folder.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import censel

FOLDER = Path(__file__).parent / "version3"
METHODS = ("gehan", "kendall", "logrank", "buckley-james", "koul", "leurgans", "stute", "median")
TIMES = [30.0, 365.0, 1000.0]
QUANTILE = 0.25


def samples():
    """Each sample's name, its fit, and new rows to predict."""
    heart, marrow = censel.datasets.load_stanford1974(), censel.datasets.load_bone_marrow()
    arrays = np.column_stack([heart["age"], heart["t5"]]), heart["days"], heart["event"]
    rows = [[35.0, 0.5], [52.0, 1.5]]
    cases = {method: {"method": method} for method in METHODS}
    cases["median"] |= {"quantile": 0.4, "transform": "log10"}
    cases["auxiliary"] = {"method": "buckley-james", "auxiliary": heart["age"] - 46}
    cases["strata"] = {
        "method": "leurgans",
        "censoring_strata": heart["age"] > 48,
        "censoring_ties": "simultaneous",
    }
    for name, options in cases.items():
        yield name, censel.fit(*arrays, missing="drop", **options), rows

    marrow["class"] = np.where(marrow["fab"], "M4-5", "other")
    formula = "Surv(days, event == 1) ~ C(group) + `class` + np.log(wait) + bs(donor_age, df=3)"
    new = {"group": [1, 3], "class": ["other", "M4-5"], "wait": [2, 5], "donor_age": [20, 40]}
    frame = pd.DataFrame(marrow, index=[f"patient {k}" for k in range(137)])
    yield "formula", censel.fit(formula, data=frame), new

    spared = (heart["event"] == 0) & (heart["age"] < 45)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censel.InfiniteEstimateWarning)
        infinite = censel.fit(np.column_stack([heart["age"], spared]), *arrays[1:])
    yield "infinite", infinite, [[35.0, 0.0], [35.0, 1.0]]

    months = censel.fit(
        arrays[0], heart["days"] // 30, heart["event"], missing="drop", rounding="down"
    )
    yield "rounded", months, rows
    yield from _study_designs()


def _study_designs():
    load = censel.datasets.load
    motors = censel.fit(
        "celsius", "hours", "event", data=load("motors"), counts="count", resolution=0
    )
    yield "counts", motors, [[170.0], [200.0]]

    wilms = {name: column[::6] for name, column in load("wilms").items()}
    formula = "Surv(days, event) ~ unfavourable + age_months + strata(stage)"
    new = {"unfavourable": [0, 1], "age_months": [24, 60], "stage": [4, 3]}
    yield "weights", censel.fit(formula, data=wilms, weights="weight", method="logrank"), new

    formula = "Surv(months, event) ~ treated + cluster(patient)"
    yield "clusters", censel.fit(formula, data=load("retinopathy")), {"treated": [0, 1]}

    formula = "Surv(entry_months, age_months, event) ~ female"
    yield "entry", censel.fit(formula, data=load("channing")), {"female": [0, 1]}

    # Episodes are cut at day 100, where nothing changes.
    episodes = load("stanford_episodes", as_frame=True)
    spans = (episodes["start"] < 100) & (episodes["stop"] > 100)
    first, second = episodes[spans].assign(stop=100, event=0), episodes[spans].assign(start=100)
    pieces = pd.concat([episodes[~spans], first, second], ignore_index=True)
    formula = "Surv(start, stop, event) ~ transplant + age"
    fit = censel.fit(formula, data=pieces, subject="patient", method="buckley-james")
    yield "episodes", fit, {"transplant": [0, 1], "age": [40, 50]}

    # A counted life table with a row for each period of 200 days, in strata.
    marrow = load("bone_marrow", as_frame=True)
    periods = np.ceil(marrow["days"] / 200).astype(int)
    rows = marrow.assign(last=200 * periods).loc[marrow.index.repeat(periods)]
    rows["stop"] = 200 * (rows.groupby(level=0).cumcount().to_numpy() + 1)
    rows = rows.assign(
        start=rows["stop"] - 200, event=rows["event"] * (rows["stop"] == rows["last"])
    )
    table = rows.groupby(["fab", "group", "start", "stop", "event"]).size().reset_index(name="n")
    formula = "Surv(start, stop, event) ~ fab + strata(group)"
    fit = censel.fit(formula, data=table, counts="n", censored_at="within")
    yield "periods", fit, {"fab": [0, 1], "group": [1, 3]}


def results(fit, new, value):
    return {
        "coef": fit.coef.tolist(),
        "std_err": fit.std_err.tolist(),
        "intercept": fit.intercept,
        "counts": [fit.n_obs, fit.n_events, fit.n_dropped, int(fit.converged)],
        "predict": fit.predict(new, quantile=QUANTILE).tolist(),
        "survival": fit.predict_survival(new, TIMES).tolist(),
        "statistic": fit.test(value, calibration="asymptotic").statistic,
    }


def later_results(fit):
    """Those that version 2 added."""
    residuals = fit.residuals()
    return {
        "resolution": fit.resolution,
        "residuals": residuals.values[:5].tolist(),
        "martingale": residuals.martingale[-5:].tolist(),
        "influence": fit.influence()[-3:].tolist(),
    }


def description(fit):
    return [fit.rounding, fit.residuals().to_pandas().index[-3:].tolist()]


def main():
    warnings.simplefilter("ignore", censel.AssumptionWarning)  # follow-up is short in these data
    warnings.simplefilter("ignore", censel.PredictionWarning)  # and some enter late
    FOLDER.mkdir(exist_ok=True)
    expected = {}
    for name, fit, new in samples():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(fit, protocol=4))
        value = np.where(np.isfinite(fit.coef), fit.coef + 0.37 * fit.std_err, 0.7).tolist()
        expected[name] = {"names": fit.names, "new": new, "value": value}
        expected[name]["answers"] = results(fit, new, value) | later_results(fit)
        expected[name]["description"] = description(fit)
        expected[name]["censored_at"] = fit.censored_at
    lines = (f"{json.dumps(name)}: {json.dumps(case)}" for name, case in expected.items())
    (FOLDER / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
