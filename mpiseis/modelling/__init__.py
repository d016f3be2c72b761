"""Synthetic lines: built-in earth models, and data from them by either wave engine."""
