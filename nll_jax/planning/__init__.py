"""Helps to choose a bound, from samples of the data. See docs/reference/plan.md."""
