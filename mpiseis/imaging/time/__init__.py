"""Least-squares imaging with multiples in the time domain, on Devito."""
