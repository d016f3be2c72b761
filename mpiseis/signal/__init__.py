"""Curvelets, wavelets, Fourier transforms and band-limited interpolation."""
