"""Exact integer arithmetic for the networks, their distributions and the range coder.

"Qn" marks a fixed-point number, which is stored as an integer 2**n times its value. A "lane" is one
of the samples that are coded side by side, each into a stream of its own. docs/glossary.md has the
other terms.
"""
