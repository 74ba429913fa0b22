"""`Fit`, and each thing that it returns."""
