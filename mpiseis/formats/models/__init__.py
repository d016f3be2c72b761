"""Reading grids of velocity, density and Q."""
