"""Image gathers by Kirchhoff migration, and the tomography that flattens them."""
