"""The commands: each reads its job's files, works through a chain, and writes the results."""
