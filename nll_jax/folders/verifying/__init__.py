"""Checks .nll files, by themselves and against their originals."""
