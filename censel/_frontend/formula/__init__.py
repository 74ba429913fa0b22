"""A formula to columns, and the same for new rows."""
