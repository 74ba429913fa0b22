"""Table 2 of Fang, Li, Lu and Qin (2013): the Stanford heart transplant data of 1974.

Model I regresses log10 days on the mismatch score, counting only deaths by rejection as events.
Model II regresses them on age. ELEE and ELSD are the paper's two 95% intervals.
"""

import censel

# For each model: its covariate and event columns, the published Buckley-James and Koul estimates,
# and the published ELEE and ELSD intervals.
PUBLISHED = {
    "I": ("t5", "rejection", [-0.593], [0.258], [-2.740, 0.645], [-0.596, 0.928]),
    "II": ("age", "event", [-0.028], [0.055], [-0.065, 0.032], [0.001, 0.128]),
}


def show(label, published, ours):
    left = " ".join(f"{value:7.3f}" for value in published)
    right = " ".join(f"{value:8.4f}" for value in ours)
    print(f"{label:22} | {left:15} | {right}")


data = censel.datasets.load_stanford1974()
print(f"{'':22} | {'published':15} | censel")
for model, (covariate, event, estimate, koul_estimate, elee, elsd) in PUBLISHED.items():
    options = {"data": data, "transform": "log10", "missing": "drop"}
    imputed = censel.fit(covariate, "days", event, method="buckley-james", **options)
    koul = censel.fit(covariate, "days", event, method="koul", **options)
    show(f"{model} {covariate} Buckley-James", estimate, imputed.coef)
    show(f"{model} {covariate} Koul", koul_estimate, koul.coef)
    show(f"{model} {covariate} ELEE", elee, imputed.conf_int(statistic="elee")[0])
    show(f"{model} {covariate} ELSD", elsd, koul.conf_int(statistic="elsd")[0])
print("\nKoul's estimate in model I is not reproduced.")
