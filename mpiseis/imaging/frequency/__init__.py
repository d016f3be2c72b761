"""Least-squares imaging and RTM in the frequency domain, on the Helmholtz solver."""
