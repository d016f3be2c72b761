"""The multiples of the steep waves that `antialias` has left out of the inversion.

At a bounce point between source and receiver, both legs run the same way and their slopes subtract.
So a sum over those points alone is unaliased up to twice the usual frequency, and it holds the
stationary points of steep waves unless beds dip as steeply. Write A∘B for that sum, and P = Pg + Ps
for the gentle and the steep part. Then Ps = Gs·q − P∘Gs − Ps∘Gg, which is solved for Gs.
"""

import numpy as np

from mpiseis.demultiple.complete import absorb
from mpiseis.demultiple.setup import Setup
from mpiseis.signal.sinc import ramp
from mpiseis.signal.spectrum import unaliased_hz
from mpiseis.survey import Array, Line

STEPS = 3  # each takes in one more order of multiples, and G starts with none
TAPER_STATIONS = 6  # from zero offset, since a sum that ends abruptly makes an event there
LOWEST = 0.7  # of the aliasing frequency: the anti-alias filters pass all that is below


def steep_multiples(setup: Setup, whole: Line, source: Array, gentle: Array) -> Array:
    """By frequency, from the `whole` line, the wavelet's samples and the `gentle` waves' G."""
    geometry, series = whole.geometry, setup.series
    steps = whole.spread.receivers - geometry.nearest[:, None]
    sides = [ramp(sign * steps / TAPER_STATIONS).astype("f4") for sign in (1, -1)]
    lowest = LOWEST * unaliased_hz(geometry, setup.timing.sea.velocity)
    spectrum = setup.source(source)
    steep = setup.fields.fourier.to_frequency(
        lambda shots: setup.fields.padded(shots, whole) - setup.fields.padded(shots)
    )

    def one_way(f: int, left: Array, right: Array) -> Array:
        if setup.fields.hz[f] < lowest:
            return np.zeros_like(left)
        ahead, behind = (series.product(left * side, right * side) for side in sides)
        return ahead + behind

    def bounced(f: int, green: Array) -> Array:
        return -one_way(f, setup.upgoing[f] + steep[f], green)

    def forward(f: int, green: Array) -> Array:
        return setup.whitening[f] * (spectrum[f] * green + bounced(f, green))

    first = setup.fields.each(lambda f: -one_way(f, steep[f], gentle[f]))
    residual = setup.fields.record(
        setup.fields.each(lambda f: setup.whitening[f] * (steep[f] - first[f]))
    )
    green = setup.fields.store.zeros(steep.shape, "c8")
    absorb(setup, residual, green, source, forward, STEPS)
    return setup.fields.each(lambda f: first[f] + bounced(f, green[f]), out=first)
