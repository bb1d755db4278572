"""Adapters that let Pillow and Zarr read and write the format."""
