"""Any file as a skeleton with holes, and back. See docs/reference/archive.md."""
