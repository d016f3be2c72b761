"""The list of steps from recorded shots to an image, and the chain that works through it."""
