"""The networks, each written once, and run in floats for training and in integers for coding.

`paper/` is the model of Bai et al. `context/` and `stack/` are the small networks of the default
model, for colour photographs and for everything else. `spec.py` says what a model file holds.
"""
