"""Reading and writing stacking-velocity picks."""
