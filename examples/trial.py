"""A trial report: laser treatment of one eye in each of 197 diabetic patients."""

import censel

data = censel.datasets.load_retinopathy(as_frame=True)
data["onset"] = data["adult"].map({0: "juvenile", 1: "adult"})
formula = "Surv(months, event) ~ treated * onset + cr(risk, df=3) + cluster(patient)"
fit = censel.fit(formula, data=data)
summary = fit.summary()
print(summary, summary.to_latex(), sep="\n\n")

# Does the model fit?
checks = fit.check()
print(checks, end="\n\n")
checks.plot().savefig("trial_checks.png")

# The treatment's effect within each subgroup.
onsets = ["juvenile", "adult"]
subgroups = fit.compare({"treated": 1, "onset": onsets}, {"treated": 0, "onset": onsets})
print(subgroups, end="\n\n")
subgroups.plot().figure.savefig("trial_subgroups.png")

# The shape of the risk score's effect.
fit.effect("risk").plot().figure.savefig("trial_risk.png")

# Months to loss of vision in a high-risk eye, by arm.
arms = {"treated": [0, 1], "onset": "juvenile", "risk": 11}
print(fit.estimate(arms, quantile=0.5))
censel.plots.survival(fit, arms).figure.savefig("trial_survival.png")
