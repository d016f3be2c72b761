"""Sparse solvers on vectors that are split over ranks, and the fit of a short wavelet."""
