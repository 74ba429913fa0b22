"""What rests on the residuals at the estimate: predictions, their intervals, and model checks.

The errors' distribution:

- ``distribution`` is the interface through which predictions use it.
- ``kaplan_meier_errors`` provides that interface from the curve in ``kaplan_meier``.
- ``few_at_risk`` finds where delayed entry leaves too few subjects to estimate the hazard.
- ``sensitivity`` measures how far such gaps, or rounding, could move a prediction.

Confidence intervals from that curve:

- ``influence`` holds each sampling unit's influence on the slopes.
- ``hazard_variance`` finds the sampling error of the curve at fixed slopes.
- ``band_workspace`` brings those two errors to some new rows.
- ``quantile_band``, ``survival_band`` and ``mean_band`` make the three kinds of interval.

Checks of the model:

- ``processes`` compares cumulative sums of martingale residuals with simulated ones.
"""
