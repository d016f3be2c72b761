"""Least-squares imaging with multiples and an unknown wavelet, in the frequency domain."""
