"""Times that were rounded, such as to whole months.

A rounded time says only in which *bin* the true time lies. Taken as exact, such times bias the
slopes and make intervals too short. So each is given a time within its bin, and every method then
runs on those imputed times as it would on exact ones. The width of a bin is the *resolution*.

The files, in the order in which a fit uses them:

========================  ======================================================================
``options.py``            Checks ``resolution=``, ``rounding=`` and ``censored_at=``
``decision.py``           **Decides whether the times count as rounded**, and in which direction
``grid.py``               Finds the resolution in the times, for that decision
``assumptions.py``        `Rounding`, the record of what was decided, which the fit keeps
``imputed_sample.py``     Runs the next six files in turn
``bins.py``               Gives each record its bin, and counts the life table
``life_table.py``         The events, censored and at risk in each bin
``follow_up.py``          Decides where in its bin a censored subject's follow-up ends
``smooth_hazard.py``      The likelihood by which that is decided
``imputation.py``         Gives each record a time within its bin
``refinement.py``         Moves the events to where the residuals' distribution expects them
``other_convention.py``   Measures what another ``censored_at`` would change
``messages.py``           Words the warnings
========================  ======================================================================
"""
