"""Measurements of our models beside other codecs: `nll eval` and `nll bench`."""
