"""The job's [run] table."""

from typing import Literal

from mpiseis.common.settings import Settings


class RunSettings(Settings):
    """The whole chain with `mpiseis run`. It obeys [prepare], [epsi], [image] and [solver] too."""

    until: Literal["image", "primaries"] = "image"
    """The last step. Stacks are made either way."""
