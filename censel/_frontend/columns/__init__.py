"""From the user's arrays, series and frames to checked columns.

Whatever its library, each column of input becomes one `Column`, and nothing beyond this package
needs to know where it came from.

column
    The `Column` type.

These files read a column:

tables
    Finds the columns in a frame, a dict, a structured array or a matrix.
reading
    Holds `read_column`, which passes one column to the reader for its library.
from_numpy, from_pandas, from_narwhals, from_objects
    Are those readers. Polars and Arrow are read through narwhals, and lists as Python objects.
arrow
    Runs queries, reads streams, and converts the Arrow types that narwhals does not know.
dates
    Converts dates, durations and time zones.
precision
    Handles numbers with more digits than a float64 holds, or fewer.

These files check a column once it has been read:

text
    Decides whether text is numbers, damaged numbers or a factor, and refuses what is unusable.
checks
    Checks that columns describe the same rows, and finds missing and infinite values.
spelling
    Warns of one factor level that is spelt in two ways.

Two more serve the rest of the front end:

groups
    Numbers the strata, clusters and subjects.
plain
    Converts the user's values to built-in types, for saving with a fit.

The checks that depend on a column's role are one level up: `outcome` has those of the times and
the event indicator, and `design_checks` those of weights, entry times, clusters and subjects.
"""
