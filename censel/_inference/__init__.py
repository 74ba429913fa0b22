"""Root finding, statistics, calibration, profiles and intervals, for any estimating function."""
