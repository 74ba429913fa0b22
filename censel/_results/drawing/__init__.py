"""The drawing behind the results' ``plot`` methods. matplotlib is imported on first use."""
