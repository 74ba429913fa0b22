"""Draw the pictures in docs/images. Run it as ``python docs/make_images.py``."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import censel

IMAGES = Path(__file__).parent / "images"


def panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.subplots(1, count, gridspec_kw={"wspace": 0.08})
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def save(figure: Figure, name: str) -> None:
    """Save the figure with a palette of 128 colours, which makes the file much smaller."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=130)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(IMAGES / f"{name}.png", optimize=True)


def trial() -> None:
    data = censel.datasets.load_retinopathy(as_frame=True)
    data["onset"] = data["adult"].map({0: "juvenile", 1: "adult"})
    formula = "Surv(months, event) ~ treated * onset + {} + cluster(patient)"
    smooth = censel.fit(formula.format("cr(risk, df=3)"), data=data)
    fit = censel.fit(formula.format("C(risk)"), data=data)
    save(smooth.check().plot(), "checks")

    figure, (left, middle, right) = panels(3, 11.0, 3.3)
    smooth.effect("risk", reference=9).plot(left).set_title("fit.effect", loc="left")
    onsets = ["juvenile", "adult"]
    subgroups = fit.compare(
        {"treated": 1, "onset": onsets}, {"treated": 0, "onset": onsets}, labels=onsets
    )
    subgroups.plot(middle).set_title("fit.compare", loc="left")
    arms = {"treated": [0, 1], "onset": "juvenile", "risk": 10}
    censel.plots.survival(fit, arms, ax=right).set_xlabel("Months")
    right.set_title("plots.survival", loc="left")
    save(figure, "trial")


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    stanford = censel.datasets.load_stanford1980()
    fit = censel.fit(["age", "t5"], "days", "event", data=stanford, missing="drop")
    figure, (left, right) = panels(2, 8.4, 3.4)
    fit.profile("age").plot(left)
    fit.region(["age", "t5"]).plot(right)
    save(figure, "profile")

    data = censel.datasets.load_bone_marrow(as_frame=True)
    data["disease"] = data["group"].map({1: "ALL", 2: "AML low", 3: "AML high"})
    formula = "Surv(days, event) ~ disease + fab + age_product"
    fits = [censel.fit(formula, data=data, method=m) for m in ("gehan", "logrank", "buckley-james")]
    figure, (ax,) = panels(1, 6.2, 3.2)
    censel.plots.forest(fits, time_ratio=True, ax=ax)
    save(figure, "forest")

    new = {"disease": ["ALL", "AML high", "AML low"], "fab": 0, "age_product": 0.0}
    figure, (ax,) = panels(1, 5.6, 3.4)
    censel.plots.survival(fits[0], new, ax=ax).set_xlabel("Days from transplant")
    save(figure, "survival")

    figure, (left, right) = panels(2, 8.4, 3.4)
    fits[0].residuals().plot(data["disease"], ax=left)
    fits[0].residuals().plot(data["patient_age"], ax=right)
    save(figure, "residuals")
    trial()


if __name__ == "__main__":
    main()
