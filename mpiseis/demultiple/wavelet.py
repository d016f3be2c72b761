"""The wavelet that best explains the data for a given G (Lin and Herrmann, 2013, eq. 6b)."""

from collections.abc import Callable

import numpy as np

from mpiseis.demultiple.setup import Setup
from mpiseis.solvers.wavelet_fit import Products, evidence, fit_short
from mpiseis.survey import Array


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
