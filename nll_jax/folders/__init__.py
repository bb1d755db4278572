"""Runs over many files: finding them, naming their outputs, sharing the work, and reporting."""
