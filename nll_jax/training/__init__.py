"""Training: data, losses, the loop, checkpoints and export."""
