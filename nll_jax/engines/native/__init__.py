"""The C engine in the repository's native/ folder, through ctypes. Nothing here imports JAX."""
