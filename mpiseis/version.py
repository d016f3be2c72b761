"""The program's version, stamped into every file that it writes."""

VERSION = "0.4.0"
