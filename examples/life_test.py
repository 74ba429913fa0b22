"""An accelerated life test: motors were run hot, to estimate their life at 130 °C."""

import censel

data = censel.datasets.load_motors()

# By the Arrhenius equation, the coefficient of 1 / kT is the activation energy in electronvolts.
formula = "Surv(hours, event) ~ I(11604.5 / (celsius + 273.15))"
fit = censel.fit(formula, data=data, counts="count")
print(fit.summary(), fit.check(), sep="\n\n", end="\n\n")

# The B10 life, by which 10% fail. No motor was run at 130 °C, so that row is an extrapolation.
print(fit.estimate({"celsius": [130, 150]}, quantile=0.1, level=0.9), end="\n\n")

# The acceleration factor: how many hours at 130 °C equal one hour at each test temperature.
print(fit.compare({"celsius": 130}, {"celsius": [170, 190, 220]}))

curve = fit.effect("celsius", values=range(130, 221, 5), reference=130)
curve.plot().figure.savefig("life_test.png")
