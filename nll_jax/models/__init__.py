"""The networks, each written once for float training and fixed-point coding."""
