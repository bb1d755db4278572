"""The engine that JAX compiles: every model, on any device."""
