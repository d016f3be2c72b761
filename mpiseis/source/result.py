"""What the fit to the near traces finds."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from mpiseis.common import Array, Finding, WithFindings, brief
from mpiseis.signal.traces import pass_band
from mpiseis.source.drift import Drift
from mpiseis.source.earth import Earth
from mpiseis.source.source import Acquisition
from mpiseis.survey import Sea, Wavelet

TRUSTED_MISFIT = 0.35  # structure under a level model leaves up to 0.3
TRUSTED_DISAGREEMENT = 0.15  # a wavelet that is so far off leaves a sixth of the multiples
HOPELESS_MISFIT = 0.7  # half of the energy: the seabed itself is then in doubt
SHALLOWEST = 1.5  # periods of two-way time, below which an event overlaps its own multiple
FIRST_BUBBLE = 0.05  # of the peak: that of a well-tuned array, and more than the fit's errors
FAINTEST_BUBBLE = 0.015  # of the peak: fainter ones are below those errors
PULSE = 2.0  # periods after its peak in which a source without bubbles falls silent


@dataclass(frozen=True, eq=False)
class NearFit(WithFindings):
    """The model of the near traces. Every rank holds all of it.

    Attributes
    ----------
    acquisition, source_depth
        The water's velocity, the kind of source and the arrays; and the guns' depth in metres.
    signature
        s(t) in (∇² − ∂tt/c²)p = −s(t)·δ(x − xs), without a ghost.
    peak_s, period
        The time of its pulse, and the data's dominant period, in seconds.
    x, earths, misfits
        (place,): the midpoints that were fitted, the earth under each, and the share of each
        gather's balanced amplitude that the model leaves.
    disagreement
        How far the wavelets that single places ask for lie from the line's, as a share of it.
        It is measured last, so it is NaN in a fit that was stopped, which is never `trusted`.
    gain_power
        The n of a gain by tⁿ that the job did not state, and that was undone before the fit.
    fades_as_point, direct_velocity
        What the direct wave shows by itself, if anything: whether it comes from a point or a line,
        and its speed.
    by_ringing
        Whether the seabed's time was taken from the water's ringing, since no model fitted well.
    drift
        How the signature changes slowly along the line, if it does.
    findings, warnings
        What the API found on the way to this result, and the words of what it warned of.
    """

    acquisition: Acquisition
    source_depth: float
    signature: Wavelet
    peak_s: float
    period: float
    x: Array
    earths: list[Earth]
    misfits: Array
    disagreement: float = 0.0
    gain_power: float = 0.0
    fades_as_point: bool | None = None
    direct_velocity: float | None = None
    by_ringing: bool = False
    drift: Drift | None = None
    findings: tuple[Finding, ...] = ()

    __repr__ = brief

    @property
    def misfit(self) -> float:
        return float(np.median(self.misfits))

    @property
    def trusted(self) -> bool:
        """Whether the model explains enough for its wavelet to be the data's."""
        return self.misfit < TRUSTED_MISFIT and self.disagreement < TRUSTED_DISAGREEMENT

    @property
    def too_shallow(self) -> bool:
        return bool(np.median(self.sea.seabed) < SHALLOWEST * self.period)

    @property
    def shows_seabed(self) -> bool:
        """Whether the seabed is sure enough, and deep enough, to predict its multiples by."""
        return (self.misfit < HOPELESS_MISFIT or self.by_ringing) and not self.too_shallow

    @property
    def sea(self) -> Sea:
        vertical = [earth.seabed_s / np.cos(earth.dip) for earth in self.earths]
        return Sea(self.acquisition.velocity, self.x, np.array(vertical))

    def wavelet(
        self, interval: float, cable_depth: float = 0.0, band: tuple[float, float] | None = None
    ) -> Wavelet:
        """q(t): the signature with its ghost straight down, and any cable's ghost and band."""
        times = self.signature.time
        margin = (1 / band[0] if band[0] else self.period) if band else 0.0  # the filter's lobes
        times = interval * np.arange(
            round((times[0] - margin) / interval), round((times[-1] + margin) / interval) + 1
        )
        length = scipy.fft.next_fast_len(2 * len(times), real=True)
        hz = scipy.fft.rfftfreq(length, interval)
        spectrum = self.signature.spectrum(hz) * np.exp(2j * np.pi * hz * times[0]) / interval
        k = 2 * np.pi * hz / self.acquisition.velocity
        if self.acquisition.ghosted:
            spectrum *= self.source_depth * np.sinc(k * self.source_depth / np.pi)
        if cable_depth:
            spectrum *= 2j * np.sin(k * cable_depth)
        spectrum *= pass_band(hz, band) if band else 1
        return Wavelet(times, scipy.fft.irfft(spectrum, length)[: len(times)])

    @property
    def ringing_s(self) -> float:
        """How long the source's bubbles go on after its peak."""
        wavelet = self.wavelet(self.signature.interval)
        lags, envelope = wavelet.time - self.peak_s, wavelet.envelope(wavelet.time)
        if envelope[lags > PULSE * self.period].max(initial=0) < FIRST_BUBBLE * envelope.max():
            return PULSE * self.period
        return float(
            min(lags[envelope > FAINTEST_BUBBLE * envelope.max()][-1] + self.period, lags[-1])
        )
