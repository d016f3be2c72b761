"""Which geometries multidimensional convolution can take, and which gaps it can mend."""

import numpy as np

from mpiseis.survey import Geometry

TOLERANCE = 0.1  # of the spacing: a station this far off costs 5% of a cycle at the alias limit
COMB = 0.2  # of the mask's mean: a harmonic this strong aliases a fifth of the wavefield


def unfit(geometry: Geometry) -> str | None:
    """Why EPSI cannot run on a geometry, or None if it can."""
    shots, receivers = geometry.shape
    even = np.linspace(geometry.receiver_x[0], geometry.receiver_x[-1], receivers)
    slack = TOLERANCE * geometry.spacing
    if np.abs(geometry.receiver_x - even).max() > slack:
        return "the receivers are not evenly spaced"
    if shots != receivers or np.abs(geometry.source_x - geometry.receiver_x).max() > slack:
        return f"the {shots} shots and {receivers} receivers do not stand on the same stations"
    return None


def regularly_undersampled(geometry: Geometry, shots: bool = True) -> bool:
    """Whether missing receivers, offsets or (if asked) shots repeat every few stations."""
    mask = geometry.spread().band(geometry.recorded)
    if geometry.coverage == 1 or min(mask.shape) < 12:
        return False
    spectrum = np.abs(np.fft.rfft2(mask)) / mask.sum()
    across, along = np.abs(np.fft.fftfreq(len(mask)))[:, None], np.fft.rfftfreq(mask.shape[1])
    # A near-offset gap has harmonics too, but they fade: only those of periods up to 4 count.
    return bool(spectrum[np.maximum(shots * across, along) >= 0.24].max() > COMB)
