""".nll files in; their sources, or images of their samples, out."""
