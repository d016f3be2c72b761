"""One short module for each command: read, compute, write."""
