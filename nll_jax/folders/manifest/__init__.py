"""What a packed folder holds. docs/manifest.md specifies the file."""
