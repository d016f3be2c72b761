"""Runs a command, then prints the most bytes that any one of its processes held.

A new process starts with its parent's count, so this is a small program of its own.
"""

import resource
import subprocess
import sys

subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
