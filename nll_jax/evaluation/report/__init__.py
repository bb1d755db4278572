"""A summary as tables, plots, JSON, CSV and an HTML page."""
