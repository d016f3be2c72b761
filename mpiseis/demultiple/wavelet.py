"""The wavelet: its first guess, its fit to a given G (Lin and Herrmann, 2013), and its scale."""

from collections.abc import Callable

import numpy as np

from mpiseis.common import Array
from mpiseis.demultiple.problem import GreenProblem, Spikes, linearized
from mpiseis.demultiple.setup import Setup
from mpiseis.solvers.wavelet_fit import (
    Products,
    colour_from_multiples,
    evidence,
    fit_short,
    scale_from_multiples,
)


def seabed_arrivals(setup: Setup) -> Array:
    """When the seabed's reflection arrives in G, as (own shots, slot, 1)."""
    line, sea = setup.fields.line, setup.timing.sea
    stations = line.geometry.receiver_x
    receivers = stations[line.spread.receivers[line.shots]]
    shots = line.geometry.source_x[line.shots, None]
    vertical = np.interp((shots + receivers) / 2, stations, sea.seabed)
    return np.hypot(vertical, (receivers - shots) / sea.velocity)[..., None].astype("f4")


def first_wavelet(setup: Setup) -> Array:
    """Pick the seabed in the data's autocorrelation, scale it to explain the multiples, match q.

    These are lines 2 and 3 of Algorithm 3. The pick is the strongest peak within half a period
    of the seabed's expected arrival.
    """
    domain, nothing = Spikes(setup), np.zeros(len(setup.window))
    problem = GreenProblem(setup, domain, linearized(setup, nothing, setup.upgoing), setup.observed)
    spikes = problem.descent(domain.zeros())
    reach = max(setup.timing.period / 2, setup.fields.time.interval)
    for gather, arrival in zip(
        setup.fields.store.rows(spikes), seabed_arrivals(setup), strict=True
    ):
        near = np.maximum(gather, 0) * (np.abs(setup.fields.time.times - arrival) <= reach)
        gather[:] = near * (np.arange(setup.fields.time.samples) == near.argmax(axis=1)[:, None])
    setup.fields.space.scaled(problem.best_scale(problem.predict(spikes)), spikes, out=spikes)
    return matched_source(setup, setup.green(spikes), setup.upgoing, nothing)


def band_products(setup: Setup, parts: Callable[[int], tuple[Array, Array, Array]]) -> Products:
    """Over the whole band, of the primaries, multiples and data at each own frequency."""
    fields = setup.fields
    own = [
        Products.of(*map(np.ravel, parts(f)))
        for f, _ in enumerate(fields.store.rows(setup.upgoing))
    ]
    return Products(*fields.fourier.allgather(np.reshape(own, (-1, len(Products._fields)))).T)


def products_of(setup: Setup, green: Array, upgoing: Array, samples: Array, terms: int) -> Products:
    """Those of G's primaries for a unit wavelet, its multiples, and the data.

    The misfit is formed in time, where the record ends. The fit is made by frequency, where it does
    not, so what the last wavelet's `samples` predict stands in past the end.
    """
    fields, unrecorded = setup.fields, ~setup.fields.line.recorded
    modelled = setup.modelled(samples, upgoing, green, terms)
    traces, spectrum = fields.record(modelled), setup.source(samples)
    residual = fields.fourier.to_frequency(lambda shots: setup.observed[shots] - traces[shots])

    def parts(f: int) -> tuple[Array, Array, Array]:
        unit = setup.series.scattered(setup.whitening[f] * green[f], green[f], terms)
        unit[unrecorded] = modelled[f][unrecorded] = 0
        return unit, modelled[f] - spectrum[f] * unit, modelled[f] + residual[f]

    return band_products(setup, parts)


def fitted_source(
    setup: Setup, products: Products, gain: Array | float = 1.0, last: Array | float = 0.0
) -> Array:
    """The samples of Q's diagonal that fit best, were G `gain` times as strong."""
    (numerator, denominator), interval = evidence(products, gain), setup.fields.time.interval
    hz, times = setup.fields.fourier.hz, setup.source_times
    return fit_short(hz, numerator, denominator.real, times, last / interval).samples * interval


def matched_source(setup: Setup, green: Array, upgoing: Array, last: Array) -> Array:
    """Eq. 6b itself, where no trace is missing or all are in `upgoing`."""
    return fitted_source(setup, products_of(setup, green, upgoing, last, 0), last=last)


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
    noise = geometry.count / geometry.shape[1] * geometry.coverage * floor**2
    inside = max(1 - float(np.median(setup.timing.sea.seabed)) / fields.time.duration, 0)
    power, echo = products.multiples_power, inside * noise * products.primaries_power.real
    products = products._replace(multiples_power=power - np.minimum(echo, power.real / 2))
    gain = scale_from_multiples(products, (fields.fourier.hz, setup.source_times))
    return gain, colour_from_multiples(products) if recolour else gain
