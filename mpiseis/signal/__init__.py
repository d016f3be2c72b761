"""Transforms and filters, and what is measured on the input: spectrum, noise and seabed."""

from mpiseis.signal.seabed import DataSummary
from mpiseis.signal.sinc import ramp
from mpiseis.signal.spectrum import BAND_LEVEL, Spectrum
from mpiseis.signal.traces import frequencies, to_spectra, to_traces

__all__ = [
    "BAND_LEVEL", "DataSummary", "Spectrum", "frequencies", "ramp", "to_spectra", "to_traces",
]  # fmt: skip
