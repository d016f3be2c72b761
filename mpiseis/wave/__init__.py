"""The Helmholtz equation: meshes, the stencil, and its direct solvers."""
