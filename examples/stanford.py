"""Survival after a heart transplant at Stanford, against age and tissue mismatch."""

import censel

data = censel.datasets.load_stanford1980()

for method in ("gehan", "buckley-james"):
    fit = censel.fit(["age", "t5"], "days", "event", data=data, method=method, missing="drop")
    print(fit.summary(level=0.95), end="\n\n")
