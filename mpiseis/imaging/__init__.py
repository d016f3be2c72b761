"""Imaging with multiples: two engines, what they share, and how a run gets its first wavelet."""
