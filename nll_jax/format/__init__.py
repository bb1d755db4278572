"""What docs/spec/format.md specifies: the container, records, value maps and model files."""
