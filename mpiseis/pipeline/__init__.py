"""The whole chain in one run: recorded shots, to primaries on their own traces, to an image."""
