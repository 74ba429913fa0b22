"""A trial report: laser treatment of one eye in each of 197 diabetic patients."""

import censel

data = censel.datasets.load_retinopathy(as_frame=True)
data["onset"] = data["adult"].map({0: "juvenile", 1: "adult"})
formula = "Surv(months, event) ~ treated * onset + cr(risk, df=3) + cluster(patient)"

# Model the effect of the risk score by a spline, and check that model.
smooth = censel.fit(formula, data=data)
smooth.effect("risk", reference=9).plot().figure.savefig("trial_risk.png")
checks = smooth.check()
checks.plot().savefig("trial_checks.png")
print(checks, end="\n\n")

# The check fails, because eyes scored 10 do worse than the spline allows. Make the score a factor.
fit = censel.fit(formula.replace("cr(risk, df=3)", "C(risk)"), data=data)
summary = fit.summary()
print(fit.check(), summary, summary.to_latex(), sep="\n\n")

# The treatment's effect within each subgroup.
onsets = ["juvenile", "adult"]
subgroups = fit.compare({"treated": 1, "onset": onsets}, {"treated": 0, "onset": onsets})
subgroups.plot().figure.savefig("trial_subgroups.png")
print(subgroups, end="\n\n")

# The median months to loss of vision in a high-risk eye, with and without treatment.
arms = {"treated": [0, 1], "onset": "juvenile", "risk": 10}
censel.plots.survival(fit, arms).figure.savefig("trial_survival.png")
print(fit.estimate(arms, quantile=0.5))
