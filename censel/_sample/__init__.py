"""The checked numbers that every method works on."""
