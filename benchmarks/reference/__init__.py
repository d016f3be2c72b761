"""Test lines whose truth is known, their scorers, and a clock for many ranks.

Nothing here imports mpiseis, so an error in its physics or its files cannot hide in the scores.
"""
