"""How strong G is, and so the wavelet: primaries fix only their product, and multiples the rest."""

import numpy as np

from mpiseis.demultiple.setup import Setup
from mpiseis.solvers.wavelet_fit import Products, colour_from_multiples, scale_from_multiples
from mpiseis.survey import Array


def asked_by_multiples(
    setup: Setup, products: Products, recolour: bool
) -> tuple[float, Array | float]:
    """The factor on a sparse G with which its multiples match the data best.

    It is returned twice: as one number, and, to `recolour`, as one for each frequency.
    """
    fields, spectrum, geometry = setup.fields, setup.timing.spectrum, setup.fields.line.geometry
    # The data's noise is in the predicted multiples too, and would make them look too strong.
    floor = np.interp(fields.fourier.hz, spectrum.hz, spectrum.noise) / (
        fields.scale * fields.time.interval
    )
    noise = geometry.recorded.sum(axis=0).mean() * geometry.coverage * floor**2
    inside = max(1 - float(np.median(setup.timing.sea.seabed)) / fields.time.duration, 0)
    power, echo = products.multiples_power, inside * noise * products.primaries_power.real
    products = products._replace(multiples_power=power - np.minimum(echo, power.real / 2))
    gain = scale_from_multiples(products, (fields.fourier.hz, setup.source_times))
    return gain, colour_from_multiples(products) if recolour else gain
