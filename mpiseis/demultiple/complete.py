"""The weak events that a sparse G leaves out, and whose multiples are there all the same.

The residual is divided by the wavelet and added to G. The scale of G and the wavelet is then set
anew: by the fit to the near traces if its scale holds and the multiples agree, or else by those.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiseis.common import Array
from mpiseis.demultiple.problem import Spikes, linearized
from mpiseis.demultiple.robust import Estimate
from mpiseis.demultiple.setup import Setup
from mpiseis.signal import ramp
from mpiseis.signal.spectrum import unaliased_hz
from mpiseis.survey import Line

STEPS = 2  # each takes in one more order of multiples, and the sparse G already has most of them
LATITUDE = 3.0  # times the residual: multiples are a third of the data, and may hold all of it
AGREEMENT = 0.2  # with the size in a file's header, which is stale if its traces were scaled since
WATER_LEVEL = 0.03  # of the wavelet's peak: its spectrum is not divided out below this
STEEP_STEPS = 3  # each takes in one more order of multiples, and G starts with none
TAPER_STATIONS = 6  # from zero offset, since a sum that ends abruptly makes an event there
LOWEST = 0.7  # of the aliasing frequency: the anti-alias filters pass all that is below


def completed(setup: Setup, found: Estimate) -> tuple[Estimate, Array]:
    """The estimate on a better scale, and a G that explains all the data with that wavelet.

    A sparse G is too weak by what it leaves out, and its wavelet too strong. The scale is put right
    by the multiples of the complete G. Over a soft seabed primaries can resemble those, so it may
    move only in proportion to the share of the signal that the sparse G left unexplained. Errors in
    the prediction still bias it, so the near traces' scale is taken instead where there is one.
    """
    space, green = setup.fields.space, setup.fields.space.scaled(1, found.green)
    upgoing = setup.upgoing if setup.series.terms else setup.filled(found.gap)
    residual = _absorb_residual(setup, green, found.source, upgoing)
    multiples = setup.fields.record(
        setup.fields.filtered(setup.source(found.source) * setup.whitening, green)
    )
    space.combined(multiples, 1, residual, out=multiples)
    space.combined(setup.observed, -1, multiples, out=multiples)
    uncertainty = LATITUDE * max(found.history["residual"][-1] ** 2 - setup.noise**2, 0) ** 0.5
    gain = space.dot(multiples, setup.observed) / (space.dot(multiples, multiples) or 1)
    gain = float(np.clip(gain, 1 / (1 + uncertainty), 1 + uncertainty))
    if size := setup.fields.line.signature.size:
        measured = setup.wavelet(found.source).size / size
        gain = measured if abs(gain / measured - 1) <= AGREEMENT else gain
    del residual, multiples
    for each in (green, found.green):
        space.scaled(gain, each, out=each)
    found = replace(found, source=found.source / gain)
    _absorb_residual(setup, green, found.source, upgoing)
    return found, green


def _absorb_residual(setup: Setup, green: Array, source: Array, upgoing: Array) -> Array:
    """Add to G what explains the data's residual. Returns what is left of that.

    A reconstructed gap must be in `upgoing`, or its multiples would be taken for primaries.
    """
    operator = linearized(setup, source, upgoing, green)
    residual = setup.fields.record(setup.modelled(source, upgoing, green, setup.series.terms))
    setup.fields.space.combined(setup.observed, -1, residual, out=residual)

    def forward(f: int, update: Array) -> Array:
        return operator(f, setup.whitening[f]).forward(update)

    absorb(setup, residual, green, source, forward, STEPS)
    return residual


def absorb(
    setup: Setup,
    residual: Array,
    green: Array,
    source: Array,
    forward: Callable[[int, Array], Array],
    steps: int,
) -> None:
    """Move a whitened residual, over the wavelet, into G in steps of least misfit.

    `forward` gives the whitened data that a change of G makes, at an own frequency.
    """
    space, fourier, spectrum = setup.fields.space, setup.fields.fourier, setup.source(source)
    level = WATER_LEVEL * fourier.allgather(np.abs(spectrum)).max()
    inverse = spectrum.conj() / (np.abs(spectrum) ** 2 + level**2) / setup.whitening
    inverse, domain = (
        (inverse * setup.timing.spectrum.signal_share(setup.fields.hz)).astype("c8"),
        Spikes(setup),
    )

    def effect(update: Array) -> Array:
        return setup.fields.record(setup.fields.each(lambda f: forward(f, update[f])))

    for _ in range(steps):
        update = fourier.to_frequency(residual)
        update = fourier.to_time(setup.fields.filtered(inverse, update, out=update))
        update = fourier.to_frequency(domain.analyse(update))
        change = effect(update)
        step = space.dot(change, residual) / (space.dot(change, change) or 1)
        space.combined(residual, -step, change, out=residual)
        space.combined(green, step, update, out=green)
        del update, change


def steep_multiples(setup: Setup, whole: Line, source: Array, gentle: Array) -> Array:
    """The multiples of the steep waves that `antialias` has left out of the inversion.

    They are by frequency, from the `whole` line, the wavelet's samples and the `gentle` waves' G.
    At a bounce point between source and receiver, both legs run the same way and their slopes
    subtract. So a sum over those points alone is unaliased up to twice the usual frequency, and it
    holds the stationary points of steep waves unless beds dip as steeply. Write A∘B for that sum,
    and P = Pg + Ps for the gentle and the steep part. Then Ps = Gs·q − P∘Gs − Ps∘Gg gives Gs.
    """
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
    absorb(setup, residual, green, source, forward, STEEP_STEPS)
    return setup.fields.each(lambda f: first[f] + bounced(f, green[f]), out=first)
