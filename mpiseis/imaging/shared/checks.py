"""Signs that an inversion has gone wrong, which can be seen without knowing the truth."""

import numpy as np

from mpiseis.solvers.wavelet_fit import Products, colour_from_multiples, evidence
from mpiseis.survey import Array

UNEXPLAINED = 0.5**0.5  # the relative residual that leaves half the data's energy
# Of the wavelet that the multiples show. Sound runs differ from it by up to 0.3, the more so over a
# soft seabed; a wavelet of the wrong sign, or a quarter of a period late, by 0.5 or more.
UNLIKE = 0.4


def image_warnings(history: Array, products: Products | None, wavelet: Array) -> list[str]:
    """Warnings, from the final image's `products` if multiples were used, and its wavelet's w.

    A wrong wavelet and a wrong image can fit the primaries together. Their multiples are then too
    weak, too strong or out of phase, and so point to another wavelet.
    """
    found = []
    if len(history) and (residual := history["residual"][-1]) > UNEXPLAINED:
        found.append(
            f"The image explains only {max(1 - residual**2, 0):.0%} of the data's weighted energy, "
            "so do not trust it. Check the background and the geometry, or iterate for longer."
        )
    if products is None or not products.multiples_power.any():
        return found
    match, power = evidence(products, colour_from_multiples(products))
    seen = power.real > 0
    used, shown = wavelet[seen], match[seen] / power[seen]
    if (difference := np.linalg.norm(used - shown)) > UNLIKE * (size := np.linalg.norm(shown)):
        found.append(
            f"The multiples contradict the wavelet: it differs by {difference / size:.0%} from the "
            f"one that they show, and is {np.linalg.norm(used) / size:.2g} times as strong. The "
            "true error is likely larger, and the image's amplitude or phase is as wrong. Check "
            "the wavelet's units, sign and timing if you gave one, and otherwise the background."
        )
    return found
