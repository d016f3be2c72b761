"""`python -m mpiseis` is the `mpiseis` command."""

import sys

from mpiseis.cli import main

sys.exit(main())
