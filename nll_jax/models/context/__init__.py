"""The small context networks of `predictive` and `layered`."""
