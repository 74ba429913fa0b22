"""The estimating functions. Each is a subclass of ``base.Equations``, so start there.

``base``        The interface: move to some parameters, then ask for the terms, U or V.
``pairs``       What Gehan's and Kendall's functions share, with the jackknife; and Gehan's.
``kendall``     Kendall's function.
``sign_trees``  The counting trees behind Kendall's function.
``risk_sets``   The log-rank function, and two forms of Buckley and James's.
``synthetic``   Least squares after Koul, Leurgans or Stute.
``quantile``    Yang's median and quantile regression.
``events``      Forms with a term for each event, for the censored-data likelihood.
"""
