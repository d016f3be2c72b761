"""Image gathers of the primaries, their residual moveout, and the velocity that flattens them."""
