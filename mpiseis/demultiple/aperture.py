"""Which legs a multiple can have, on its way from the source along the cable.

At a bounce, the next leg goes on at the slope of the last. So a leg runs back against the others
only where beds dip, and then not steeply. Steep legs backward add no multiple. They add aliasing,
since their slope adds to the others', and false events from the cable's end.
"""

import numpy as np

from mpiseis.signal.sinc import ramp
from mpiseis.survey import Array

BACKWARD = 0.17, 0.5  # sines from and to which a leg backward fades, as for dips of 5° and 15°
END_TAPER = 0.5  # wavelengths at the cable's end


def leg_weights(ahead: Array, paths: Array, wavelength: float, cable: float) -> Array:
    """Of legs that go so far `ahead` at the surface, along `paths` of these lengths in water.

    Beyond its angle, a leg backward has a Fresnel zone.
    """
    fading = (BACKWARD[1] - BACKWARD[0]) * paths + np.sqrt(wavelength * paths)
    weights = ramp(1 + (ahead + BACKWARD[0] * paths) / fading)
    return (weights * ramp((cable - np.abs(ahead)) / (END_TAPER * wavelength))).astype("f4")
