"""What docs/format.md specifies: the container, records, value maps and model files. No JAX."""
