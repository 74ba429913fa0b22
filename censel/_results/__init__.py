"""`Fit`, and each thing that it returns.

A `Fit` holds a `FitState`, and hands it, or the parts that are needed, to a function in one of the
other files. None of them knows `Fit`. Each result is a frozen record of plain values. Most are
computed by a ``make_`` function in their own file. `Inference` makes a `TestResult`, and
`Predictor` an `Estimate`.

===========================  =============================================================
The fit
------------------------------------------------------------------------------------------
``fit.py``                   `Fit`: the public methods and their documentation. Start here
``state.py``                 `FitState`: everything that a fit consists of
``source.py``                What a fit remembers of the rows that were passed
``coefficients.py``          The point estimates
``fit_warnings.py``          The warnings that `censel.fit` gives
``saved.py``                 The stored form of a fit
``migrations.py``            Brings earlier stored forms up to date
Tests and intervals
------------------------------------------------------------------------------------------
``selection.py``             Reads ``terms``, ``contrast`` and ``value``
``inference.py``             Poses hypotheses to the engine, and warns of unusual results
``test_result.py``           `TestResult`
``summary.py``               `Summary`
``summary_header.py``        The facts above its table
``sparse_levels.py``         Its note on factor levels with few events
``profile_curve.py``         `ProfileCurve`
``region.py``                `Region`
``comparison.py``            `Comparison`
``effect.py``                `Effect`
``effect_request.py``        Reads the arguments of an effect, and chooses their defaults
``contrasts.py``             What a comparison and an effect share
Predictions
------------------------------------------------------------------------------------------
``prediction.py``            `Predictor`: quantiles, survival curves and restricted means
``new_rows.py``              Reads the rows to predict for
``prediction_intervals.py``  The predictions' confidence intervals
``prediction_bias.py``       Checks for what could bias a prediction
``prediction_warnings.py``   The warnings that predictions give
``estimate.py``              `Estimate`
Diagnostics
------------------------------------------------------------------------------------------
``check.py``                 `Check`
``check_tests.py``           Chooses and runs its tests
``residuals.py``             `Residuals`
``residual_groups.py``       Reads the groups whose residuals are plotted
Display
------------------------------------------------------------------------------------------
``formatting.py``            Numbers, intervals and p-values as text
``table.py``                 Tables as text and HTML
``latex.py``                 Tables and labels as LaTeX
``latex_symbols.py``         LaTeX's commands for special characters
``drawing``                  Everything that uses matplotlib
===========================  =============================================================
"""
