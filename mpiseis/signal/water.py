"""Where the water ends in a medium."""

import numpy as np

from mpiseis.survey import SEA_WATER, Array, Medium

SEABED_CONTRAST = 0.01  # a change from the surface value that water's own layering seldom makes


def water_depth(medium: Medium) -> Array:
    """For each column, the depth in metres at which velocity or density leaves its surface value.

    Smoothing spreads the seabed upward, so in a background this errs on the shallow side. Columns
    that never change are water to the bottom.
    """
    changed = np.zeros(medium.grid.shape, bool)
    for values in (medium.velocity, medium.density):
        if values is not None:
            changed |= np.abs(values / values[0] - 1) > SEABED_CONTRAST
    changed[-1] = True
    return medium.grid.dz * (changed.argmax(axis=0) - 0.5)


def surface_warnings(medium: Medium) -> list[str]:
    """A warning, if the medium's first row is not sea water."""
    top = float(np.median(medium.velocity[0]))
    if SEA_WATER[0] <= top <= SEA_WATER[1]:
        return []
    return [
        f"The model's first row is the sea surface, but its velocity is {top:.0f} m/s, and that of "
        f"water {SEA_WATER[0]:.0f} to {SEA_WATER[1]:.0f}. Check that the model starts at sea level "
        "and holds the P-wave velocity, or the image will be wrong."
    ]
