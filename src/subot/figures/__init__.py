"""A module for each figure. Each takes tables and returns a `Figure`, and fits nothing."""
