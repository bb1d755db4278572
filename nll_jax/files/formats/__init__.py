"""Readers and writers of image formats, each to and from pages of samples."""
