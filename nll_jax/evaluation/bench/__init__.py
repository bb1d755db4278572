"""`nll bench`: our speed as ratios to other codecs' in the same run."""
