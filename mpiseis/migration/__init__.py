"""Kirchhoff migration of the primaries: the first image, its gathers, and tomography on those."""
