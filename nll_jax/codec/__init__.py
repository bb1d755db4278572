"""Encoding and decoding: tiles, wavefront, adaptation, container and model store."""
