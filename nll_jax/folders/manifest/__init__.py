"""What a packed folder holds. docs/reference/manifest.md specifies the file."""
