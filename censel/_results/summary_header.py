"""The title and the facts that a summary prints above its table."""

from __future__ import annotations

from censel._models.base import Model
from censel._results.coefficients import has_converged
from censel._results.formatting import TIME_SCALES, show_share
from censel._results.source import Source
from censel._results.state import FitState
from censel._results.test_result import TestResult


def title_of(model: Model) -> str:
    """Name the method, the scale of time and the options that the method used."""
    method = model.method
    design = model.sample.design

    options = [f"method={method.name!r}"]
    for name in ("quantile", "censoring_ties"):
        if name in method.supports:
            options.append(f"{name}={getattr(method.options, name)!r}")
    if design.censoring_strata is not None:
        options.append(f"{design.censoring_strata.max() + 1} censoring strata")
    if design.auxiliary is not None:
        options.append(f"{design.auxiliary.shape[1]} auxiliary means")

    capitalised = method.title[0].upper() + method.title[1:]
    scale = TIME_SCALES[model.sample.transform]
    return f"{capitalised} regression of {scale} ({', '.join(options)})"


def facts_of(state: FitState, tests: list[TestResult]) -> dict[str, str]:
    """Describe the data and the analysis, in the order of printing and each under a label."""
    source = state.source
    formula = state.encoder.formula or ""
    is_any_censored = source.n_events < source.n_obs
    converged = has_converged(state.model)

    facts = {
        "Formula": " ".join(formula.split()),
        "Rows": _describe_rows(source),
        "Design": source.design_description,
        "Times": source.rounding.describe(),
        "Follow-up": source.rounding.describe_follow_up() if is_any_censored else "",
        "Not used": source.rounding.describe_unused(),
        "Statistic": _describe_statistic(tests),
        "Converged": "yes" if converged else "NO, not converged (see the note below)",
    }
    return {label: text for label, text in facts.items() if text}


def _describe_rows(source: Source) -> str:
    censored = show_share(1 - source.n_events / source.n_obs)
    return (
        f"{source.n_obs}, with {source.n_events} events ({censored} censored); "
        f"{source.n_dropped} dropped as incomplete"
    )


def _describe_statistic(tests: list[TestResult]) -> str:
    first = tests[0]
    description = f"{first.statistic_name}, {first.calibration} calibration"
    if not first.n_resamples:
        return description

    resamples = f"{first.n_resamples} resamples"
    most_infinite = max(test.n_infinite for test in tests)
    if most_infinite:
        resamples += f", up to {most_infinite} with an infinite statistic"
    return f"{description} ({resamples})"
