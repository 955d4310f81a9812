"""A table that has been read becomes a panel: the part of each column, the steps, and the outcome."""
