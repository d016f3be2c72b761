"""Files in and out: SEG-Y, SU, RSF, HDF5, text tables and checkpoints."""
