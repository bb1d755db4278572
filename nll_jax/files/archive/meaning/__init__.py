"""Tells measurements from samples that stand for something else, by name or by content."""
