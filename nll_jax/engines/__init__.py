"""One tile to and from a model's payload, by the native engine or by XLA."""
