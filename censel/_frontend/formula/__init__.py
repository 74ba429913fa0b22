"""From the user's columns to the model matrix, at the fit and again for new rows.

A formula goes through all of this package. A frame or an array without one needs only the encoder,
and works when formulaic is not installed.

formulaic supplies the algebra of terms, the transforms and splines, and the contrasts. Its model
matrices are not used. They code an unseen level as the baseline, take ``x > 1`` to be false where
``x`` is missing, let integers overflow, and recompute ``x.mean()`` on the new rows. Nor can they be
saved as plain data. Each file that does one of formulaic's jobs says why.

Parsing
    formula       `Formula`: the outcome, the terms, and the strata and clusters.
    names         Column names that are not Python identifiers.
    surv          The arguments of ``Surv``.
    algebra       formulaic's parser, with limits and with notes of likely mistakes.
    variables     Which names are columns, and how their text is read.
    scope         The other names, and how their values are saved.
    vocabulary    The functions that every formula knows.

Evaluating a piece of Python, such as ``np.log(age)``
    expression    `Expression`: the code, and what it learnt at the fit.
    series        The pandas series that the code sees.
    steps         Compiling each call and operator into a step.
    evaluation    Running the steps, with the corrections to pandas.
    operands      The types of the values in a step.
    missing       Whether the code deals with missing values itself.
    values        Reading the result as columns.
    probes        Rows of the fit, kept to check that the code can predict.

The model matrix
    learning      Building the encoder from the rows of a fit.
    terms         Dummy coding, interactions and the columns' names.
    cells         The error for an empty cell in an interaction.
    encoder       `Encoder`: coding new rows, and its saved form.
    new_rows      Finding the user's columns in new rows.
    input_kinds   Giving those columns the types that they had in the fit.
    strata        Putting new rows in the strata of the fit.

For effects, comparisons and checks
    settings      The model in terms of the user's columns.
    quantiles     The quantiles of a transformed column, kept at the fit.
    read_back     Recovering a column from its spline or transform.
    same_stratum  The error for a comparison across strata.
"""
