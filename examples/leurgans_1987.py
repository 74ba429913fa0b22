"""Tables 1 and 2 of Leurgans (1987): Freireich's remission times, and the Stanford data of 1980."""

import numpy as np

import censel


def show(label, published, ours):
    """Print the published figures, and censel's beside them with more digits."""
    figures = published.split()
    digits = [max(len(figure.partition(".")[2]) + 1, 4) for figure in figures]
    left = " ".join(f"{figure:>7}" for figure in figures)
    right = " ".join(f"{value:8.{d}f}" for value, d in zip(ours, digits, strict=True))
    print(f"{label:28} | {left:23} | {right}")


def heading(title):
    print(f"\n{title}\n{'':28} | {'published':23} | censel")


def two_groups(fit):
    """The control group's mean, the treated group's mean, and their difference."""
    return [fit.intercept, fit.intercept + fit.coef[0], fit.coef[0]]


heading("Table 1: control, treatment, difference")
freireich = censel.datasets.load_freireich()
for label, method, transform, published in [
    ("Synthetic, raw times", "leurgans", "identity", "9.22 21.232 12.01"),
    ("Synthetic, log times", "leurgans", "log", "1.866 2.855 0.989"),
    ("Koul, log times", "koul", "log", "2.124 1.233 -0.891"),
]:
    options = {"method": method, "transform": transform, "censoring_ties": "simultaneous"}
    fit = censel.fit("treated", "weeks", "event", data=freireich, **options)
    show(label, published, two_groups(fit))
fit = censel.fit("treated", "weeks", "event", data=freireich, method="buckley-james")
show("Buckley-James", "1.825 3.160 1.3355", two_groups(fit))
print("The paper's Buckley-James iteration alternates between differences of 1.334 and 1.337.")
print("The published figure shown is their mean.")

stanford = censel.datasets.load_stanford1980()
stanford["age2"] = stanford["age"] ** 2
stanford["age_group"] = np.digitize(stanford["age"], [30, 40, 50])
OPTIONS = {
    "Buckley-James": {"method": "buckley-james"},
    "Koul": {"method": "koul"},
    "Pooled": {"method": "leurgans"},
    "Grouped": {"method": "leurgans", "censoring_strata": "age_group"},
}


def table_2(covariate, rows, figures):
    heading(f"Table 2: intercept, age, {covariate} ({rows.sum()} patients)")
    data = {name: column[rows] for name, column in stanford.items()}
    for label, published in figures.items():
        options = {"data": data, "transform": "log10"} | OPTIONS[label]
        fit = censel.fit(["age", covariate], "days", "event", **options)
        show(f"{label}, {covariate}", published, [fit.intercept, *fit.coef])


scored = ~np.isnan(stanford["t5"])
table_2(
    "t5",
    scored,
    {
        "Buckley-James": "3.23 -0.015 -0.003",
        "Koul": "0.72 0.024 0.251",
        "Pooled": "3.03 -0.008 -0.091",
        "Grouped": "3.08 -0.10 -0.072",
    },
)
print("The grouped age coefficient, -0.10, appears to be a misprint for -0.010.")
table_2(
    "age2",
    scored & (stanford["days"] >= 10),
    {
        "Buckley-James": "1.35 0.107 -0.0017",
        "Pooled": "2.981 0.103 -0.0015",
        "Grouped": "1.494 0.089 -0.0014",
    },
)
print("The pooled intercept, 2.981, is not reproduced.")
