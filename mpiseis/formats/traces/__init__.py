"""Reading shot gathers from SEG-Y and SU.

Each module below takes the result of the one before. Rank 0 runs all but the last, and every rank
then reads its own shots. Besides those shots, a rank keeps 13 bytes for each trace of the file.

- `reel` and `layout` find where each trace lies, by walking from one to the next.
- `samples` and `records` give the traces' bytes, and their values in SI units.
- `headers` reads all trace headers into one table, and `positions` repairs it.
- `frame`, `stations` and `scan` find the straight line, its stations, and each shot's traces.
- `towing` and `sail_line` find any guns and cables, each pair of which is a line of its own.
- `shots` gives the traces as recorded, or on common stations.
"""
