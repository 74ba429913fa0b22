"""Values from the papers' tables, from R's emplik, and from the formulas evaluated directly."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import censel

CASES, DESIGN_CASES = (
    json.loads((Path(__file__).parent / "expected" / name).read_text())
    for name in ("cases.json", "design_cases.json")
)


def label(case):
    parts = (case["kind"], case["data"], case["method"], case.get("statistic"))
    parts += tuple(case.get("design", ()))
    return "-".join(part for part in parts if part)


def test_every_case_is_here():
    assert (len(CASES), len(DESIGN_CASES)) == (166, 32)


@pytest.mark.parametrize("case", CASES, ids=label)
def test_case(case):
    data = censel.datasets.load(case["data"])
    names = [case["time"], case["event"], *case["covariates"]]
    table = np.column_stack([data[name] for name in names]).astype(float)
    table = table[~np.isnan(table).any(axis=1)]
    time, event, x = table[:, 0], table[:, 1], table[:, 2:]
    options = {key: case[key] for key in ("method", "transform", "censoring_ties") if key in case}
    if "known_mean_of_first_covariate" in case:
        options["auxiliary"] = x[:, :1] - case["known_mean_of_first_covariate"]
    fit = censel.fit(dict(zip(case["covariates"], x.T, strict=True)), time, event, **options)
    expected = np.array(case["expected"])
    how = {"statistic": case.get("statistic"), "calibration": "asymptotic"}

    if case["kind"] == "coef":
        assert (np.abs(fit.coef - expected) <= case["atol"]).all(), fit.coef
    elif case["kind"] == "gehan-loss":
        e = {"log": np.log, "log10": np.log10}[case["transform"]](time) - x @ fit.coef
        loss = (event[:, None] * np.maximum(e - e[:, None], 0)).mean()
        assert_allclose(loss, expected, rtol=case["rtol"])
    elif case["kind"] == "test":
        result = fit.test(case["value"], terms=case.get("terms"), **how)
        assert_allclose(result.statistic, expected, rtol=case["rtol"])
    else:
        errors = (fit.conf_int(level=case["level"], **how) - expected) / np.diff(expected)
        assert np.abs(errors).max() <= case["tolerance_in_widths"], errors


@pytest.mark.parametrize("case", DESIGN_CASES, ids=label)
def test_design_case(case):
    data = censel.datasets.load(case["data"])
    options = case["design"] | {"method": case["method"], "resolution": 0}
    fit = censel.fit(case["covariates"], case["time"], "event", data=data, **options)
    expected = np.array(case["expected"])
    if case["kind"] == "coef":
        assert_allclose((fit.coef - expected) / fit.std_err, 0, atol=case["tolerance_in_std_errs"])
    elif case["kind"] == "test":
        result = fit.test(case["value"], calibration="asymptotic")
        assert_allclose(result.statistic, expected, rtol=case["rtol"])
    else:
        errors = (fit.conf_int(calibration="asymptotic") - expected) / np.diff(expected)
        assert np.abs(errors).max() <= case["tolerance_in_widths"], errors
