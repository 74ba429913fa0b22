"""Table 4 of Bouadoumou (2011): the bone marrow transplant data, one covariate at a time.

This prints the thesis's 95% intervals beside censel's. EL1 is the plain empirical likelihood of
Kendall's estimating function. JEL1 and JEL2 are the jackknife empirical likelihoods of Kendall's
and Gehan's.
"""

import censel

COVARIATES = ("fab", "group", "age_product", "wait")
# (the thesis's label, method, statistic): the published interval of each covariate
PUBLISHED = {
    ("EL1", "kendall", "el"): (
        (-1.4936, -0.1244), (-0.9445, 0.0421), (-1.0505, -0.1089), (-0.5731, 0.0214),
    ),
    ("Wald", "kendall", "wald"): (
        (-1.4463, -0.2317), (-0.9157, 0.0042), (-0.8381, -0.0799), (-0.4826, 0.0715),
    ),
    ("JEL1", "kendall", "jel"): (
        (-1.5238, -0.1348), (-1.1563, 0.0572), (-1.3081, -0.1068), (-0.6339, 0.0172),
    ),
    ("JEL2", "gehan", "jel"): (
        (-1.5242, -0.1353), (-1.1558, 0.0395), (-1.0836, -0.1099), (-0.6428, 0.0259),
    ),
}  # fmt: skip

data = censel.datasets.load_bone_marrow()
print(f"{'':16} | {'published':15} | {'censel':15} | largest difference, as % of the width")
for (label, method, statistic), intervals in PUBLISHED.items():
    for covariate, (low, high) in zip(COVARIATES, intervals, strict=True):
        fit = censel.fit(covariate, "days", "event", data=data, method=method)
        (ours,) = fit.conf_int(statistic=statistic, calibration="asymptotic")
        gap = max(abs(ours - (low, high))) / (high - low)
        print(
            f"{label:4} {covariate:11} | {low:7.4f} {high:7.4f} | "
            f"{ours[0]:7.4f} {ours[1]:7.4f} | {gap:.1%}"
        )
print(
    "\nOnly EL1 is reproduced. A Wald interval depends on how the slope of a step function is\n"
    "estimated, and the code in the thesis's appendix does not form the pseudo-values of its\n"
    "section 2.2."
)
