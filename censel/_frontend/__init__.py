"""From the arguments of a call to checked columns.

The steps of reading a fit's data, in order:

=======================  =====================================================================
``dataset.py``           `read_dataset` runs the steps below and returns a `Dataset`. Start here
``call.py``              Finds the columns that the arguments name or hold, and checks their types
``request.py``           `Request`: those columns, each of a usable type, with all their rows
``dropping.py``          Chooses the rows: refuses or drops those with missing values
``outcome.py``           Checks the times and the event indicator
``design_checks.py``     Checks counts, weights, entry times and groups, and builds the design
``subject_checks.py``    Checks that a subject's rows can be episodes of one follow-up
``single_precision.py``  Makes a start equal to a stop from which only roundoff separates it
=======================  =====================================================================

What those steps use, as do the results when they are given new rows or options:

=======================  =====================================================================
``columns``              Reads one column from any library, and checks what it holds
``formula``              Parses a formula, and makes the model matrix with or without one
``arguments.py``         Checks small arguments, such as a confidence level or a seed
``choices.py``           Checks a choice among named options, and words lists for messages
``transforms.py``        Converts between times and the scale on which they are modelled
``limits.py``            Refuses a size that would not fit in memory
``cgroups.py``           Reads the limits on memory and cores that Linux puts on the process
=======================  =====================================================================
"""
