"""Primaries and the wavelet from the data alone: SRME, EPSI and Robust EPSI."""
