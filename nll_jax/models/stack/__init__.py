"""The network that codes one layer after another: slices, bands, times, or a lone grey plane."""
