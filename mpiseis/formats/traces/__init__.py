"""Reading shot gathers from SEG-Y and SU.

Each of these takes the last one's result. Rank 0 goes through all but the last, and every rank
then reads its own shots. Beyond those, a rank keeps 6 bytes for each pair of shot and receiver.

- `reel` and `layout` find where each trace lies, by walking from one to the next.
- `records`, `samples` and `headers` give the traces' bytes, and their values in SI units.
- `statistics`, `spread` and `positions` find what the headers say as a whole, and wild positions.
- `towing` and `sail_line` find any guns and cables, each pair of which is a line from there on.
- `frame` and `scan` find the straight line and its stations.
- `line` and `shots` give the traces on common stations, or as recorded.
"""
