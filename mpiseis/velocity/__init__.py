"""Stacking velocities: picked or given, turned into a background in depth, and used to stack."""
