"""Writing results and checkpoints, and guarding the output folder."""
