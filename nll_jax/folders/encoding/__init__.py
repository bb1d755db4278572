"""Sources in, .nll files out."""
