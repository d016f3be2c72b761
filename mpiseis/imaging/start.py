"""How an imaging run gets its first wavelet, and a fill for its missing traces."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import hankel2

from mpiseis.common import Array, Block, Context, Finding, InputError, Monitor, doubt, report_all
from mpiseis.demultiple.gaps import regularly_undersampled, unfit
from mpiseis.demultiple.papers import by_inversion
from mpiseis.demultiple.prediction import DemultipleProblem
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import Timing
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Start
from mpiseis.imaging.shared.weights import spectral_weights
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.signal import DataSummary, ramp
from mpiseis.signal.seabed import NEAR_TRACES
from mpiseis.solvers.wavelet_fit import fit_short, window_times
from mpiseis.survey import Geometry, Line, TimeAxis, Wavelet

QUICK_ITERATIONS = 15  # three Lasso problems settle the wavelet
FILL_ITERATIONS = 40  # a gap takes several more
FEW_MISSING = 0.02  # of the traces: too few to be worth filling
UNLIKE = 0.5  # of the wavelet that the demultiple found: several times its usual error
TYPICAL_REFLECTION = 0.3  # of a seabed; the multiples correct it later


@dataclass(frozen=True, eq=False)
class SourceRequest:
    """What the job says of the source."""

    multiples: bool
    wavelet: Wavelet | None
    estimate: bool | None
    fill: Array | None
    start: str = "auto"
    window: tuple[float, float] | None = None
    short: bool = True
    band: tuple[float, float] | None = None  # of the wavelet, if the inversion has only a part
    held: bool = False  # whether to keep the first wavelet, however it was found


@dataclass(frozen=True, eq=False)
class QuickEpsi:
    """The wavelet that a short EPSI has found, and its fill if one was wanted."""

    wavelet: Wavelet
    fill: Block | None


class Startup:
    """Checks a request to image a `line` in a `setup`, and settles how to begin.

    `how` is "given" or one of the choices of `image.start`. `quick` is the EPSI to run, if any.
    """

    def __init__(
        self, line: Line, setup: ImagingSetup, request: SourceRequest, monitor: Monitor
    ) -> None:
        self.line, self.setup, self._request = line, setup, request
        self.band = request.band or setup.band
        self.estimate = request.wavelet is None if request.estimate is None else request.estimate
        check_wavelet(request.wavelet, self.estimate, setup)
        self.estimate &= not request.held
        window = request.window or (setup.wavelet_window if request.short else None)
        self._short = window is not None
        self._times = window_times(window or setup.widest_window, setup.time, "wavelet_window_s")

        obstacle = obstacle_to_demultiple(setup.geometry, setup.time, setup.echo)
        obstacle = obstacle if request.multiples else "multiples are not used"
        self.how = _choose(setup, request, obstacle, monitor)
        gappy = setup.geometry.coverage < 1 - FEW_MISSING
        fills = gappy and request.fill is None and request.start in ("auto", "epsi")
        self.quick = None
        if self.how == "epsi" or (fills and not obstacle):
            self.quick = EpsiSettings(
                method="robust",
                iterations=FILL_ITERATIONS if gappy else QUICK_ITERATIONS,
                band_hz=self.band,
                wavelet_window_s=request.window,
                denoise=False,
            )
            monitor.note(f"A quick EPSI of {self.quick.iterations} iterations comes first.")
        report_all(self._doubts(), monitor)

    def _doubts(self) -> Iterator[Finding]:
        setup, multiples = self.setup, self._request.multiples
        no_multiple = setup.echo is not None and 2 * setup.echo.min() > setup.time.times[-1]
        if self.estimate and (no_multiple or not multiples):
            yield doubt(
                "scale-unknown",
                "Primaries alone fix neither the scale nor the sign of the wavelet, and hardly its "
                "phase. The image shares that ambiguity: its amplitudes are arbitrary and its "
                "reflectors may be shifted.",
            )
        if multiples and regularly_undersampled(setup.geometry, shots=False):
            yield doubt(
                "undersampled",
                "Receivers are missing in a regular pattern, which weakens and aliases the areal "
                "source.",
                "Interpolate them first, with `mpiseis prepare`.",
            )

    @property
    def filled(self) -> bool:
        return self._request.fill is not None or self.quick is not None

    def schedule(self, updates: int, projected: bool = False, strengths: bool = False) -> Schedule:
        trusted, multiples = self.how == "epsi", self._request.multiples
        return Schedule(updates, self.estimate, trusted, multiples, projected, strengths)

    def quick_epsi(self, summary: DataSummary, context: Context) -> QuickEpsi | None:
        if self.quick is None:
            return None
        line, timing = self.line, Timing.of(self.line, self.quick, summary)
        found = by_inversion(DemultipleProblem(line, line.recorded, timing, self.quick), context)
        assert found.wavelet
        fills = self._request.fill is None and line.geometry.coverage < 1
        return QuickEpsi(found.wavelet, found.fill if fills else None)

    def start(self, quick: QuickEpsi | None, comm: Comm) -> Start:
        request, setup = self._request, self.setup
        fill = quick.fill if quick and request.fill is None else request.fill
        fill = None if fill is None else self.line.relaid(fill)
        if quick and self.how == "epsi":
            times = quick.wavelet.time if request.short else self._times  # it is the better placed
            return Start(quick.wavelet, True, times, self._short or request.short, fill)
        wavelet = request.wavelet or impulse(setup)
        if self.how == "zero":
            wavelet = Wavelet(wavelet.time, np.zeros(len(wavelet.time)))
        if self.how == "seabed":
            times = window_times(request.window or setup.wavelet_window or (0, 0), setup.time, "")
            wavelet = from_seabed(self.line, setup, times, comm)
        return Start(wavelet, False, self._times, self._short, fill)


def obstacle_to_demultiple(geometry: Geometry, time: TimeAxis, echo: Array | None) -> str | None:
    """Why the multiples of a line whose seabed has these times cannot be predicted, if so."""
    if echo is None:
        return "no seabed reflection was found"
    if 2 * echo.min() > time.times[-1]:
        return "the record ends before the first multiple"
    if regularly_undersampled(geometry):
        return "traces are missing in a regular pattern"
    return unfit(geometry)


def _choose(
    setup: ImagingSetup, request: SourceRequest, obstacle: str | None, monitor: Monitor
) -> str:
    if request.wavelet is not None:
        return "given"
    if obstacle and request.start == "epsi":
        raise InputError(f'image.start is "epsi", but {obstacle}. Set it to "auto".')
    if setup.echo is None and request.start == "seabed":
        raise InputError('image.start is "seabed", but none was found. Set it to "auto".')
    if request.start != "auto":
        return request.start
    if not obstacle:
        return "epsi"
    how = "impulse" if setup.echo is None else "seabed"
    first = {"impulse": "an impulse", "seabed": "taken from the seabed's reflection"}[how]
    text = f"The starting wavelet is {first}, not EPSI's, because {obstacle}."
    monitor.report(doubt("first-wavelet", text, "Amplitudes will be less reliable."))
    return how


def check_wavelet(wavelet: Wavelet | None, estimate: bool, setup: ImagingSetup) -> None:
    if wavelet is None:
        if not estimate:
            raise InputError(
                "wavelet.estimate is false, but there is no wavelet. Set wavelet.path."
            )
        return
    inside = np.abs(wavelet.spectrum(np.linspace(*setup.band, 200))).max()
    if not inside > 1e-3 * np.abs(np.fft.rfft(wavelet.samples)).max() * wavelet.interval:
        raise InputError(
            f"The wavelet has no energy between {setup.band[0]:.0f} and {setup.band[1]:.0f} Hz, "
            "where the data have theirs. Check that its times are in seconds."
        )


def impulse(setup: ImagingSetup) -> Wavelet:
    """The papers' w = 1, in the data's units: the weakest impulse that could have caused them.

    That is the one whose echo from a perfect mirror has the data's norm, in the misfit's weights.
    Those lift the band's ends, where a flat spectrum has much and the data little. A stronger one
    drowns the areal source in the first gradient, and with it what the multiples say of the image.
    """
    geometry, interval, spectrum = setup.geometry, setup.time.interval, setup.spectrum
    hz = setup.frequencies(setup.time.duration)
    spread = geometry.band().sum(axis=1).max() * geometry.spacing
    echo = np.sqrt(2 * hz / (setup.water_velocity * spread))  # RMS over a gather, for w = 1
    data, weights = np.interp(hz, spectrum.hz, spectrum.amplitude), spectral_weights(hz, spectrum)
    area = np.linalg.norm(weights * data) / np.linalg.norm(weights * echo)
    return Wavelet(interval * np.arange(-1, 2), np.array([0, area / interval, 0]))


def from_seabed(line: Line, setup: ImagingSetup, times: Array, comm: Comm) -> Wavelet:
    """The wavelet that a level, hard seabed would turn into the first arrivals at near offsets."""
    assert setup.echo is not None
    geometry, hz = setup.geometry, setup.frequencies(setup.time.duration)
    k, velocity = 2 * np.pi * hz[:, None] / setup.water_velocity, setup.water_velocity
    evidence = np.zeros((2, len(hz)), complex)
    fourier = setup.fourier(hz)
    for shot, gather in line.gathers():
        live, source_x = np.flatnonzero(line.recorded[shot]), geometry.source_x[shot]
        slots_x = geometry.receiver_x[line.spread.of_shot(shot)]
        near = live[np.argsort(np.abs(slots_x[live] - source_x))[:NEAR_TRACES]]
        x = slots_x[near]
        depth = velocity * np.interp((x + source_x) / 2, geometry.receiver_x, setup.echo)
        distance = np.hypot(depth, x - source_x)  # to the source's image in the seabed
        green = TYPICAL_REFLECTION * -0.5j * k * depth / distance * hankel2(1, k * distance)
        since = setup.time.times - distance[:, None] / velocity
        inside = np.minimum(since - times[0], times[-1] - since) / (0.2 * (times[-1] - times[0]))
        first = fourier(gather[near] * ramp(inside))
        evidence += (green.conj() * first).sum(axis=1), np.square(np.abs(green)).sum(axis=1)
    numerator, denominator = allreduce_sum(evidence, comm)
    return fit_short(hz, setup.scale * numerator, denominator.real, times)


def data_and_fill(
    line: Line, found: Array | None, fits_fill: bool = True
) -> tuple[Line, Array | None]:
    """The traces to fit, and the field in the missing ones, which joins the areal source.

    What `prepare` has put into the near gap is fitted if that is asked and it is trusted. Otherwise
    it joins the fill, wherever the one that EPSI has `found` has nothing.
    """
    if not line.limits.filled_m:
        return line, found
    data = line if fits_fill and line.limits.fill_trusted else line.without_fill()
    fill = line.store.zeros(line.traces.shape, spill_first=True)
    others = fill if found is None else line.relaid(found)
    for (shot, gather), other, place in zip(line.gathers(), others, fill, strict=True):
        missing = ~data.recorded[shot]
        place[missing] = np.where(other.any(axis=1, keepdims=True), other, gather)[missing]
    return data, fill


def check_against_multiples(
    given: Wavelet, found: Wavelet, band: tuple[float, float], monitor: Monitor
) -> None:
    """Whether the job's wavelet is like the one that the demultiple has found."""
    hz = np.linspace(*band, 200)
    ours, theirs = found.spectrum(hz), given.spectrum(hz)
    if np.linalg.norm(theirs - ours) > UNLIKE * np.linalg.norm(ours):
        text = (
            f"wavelet.path is {np.linalg.norm(theirs) / np.linalg.norm(ours):.3g} times as strong "
            "as the wavelet estimated from the multiples, or differs in shape or timing. The image "
            "will have the same error."
        )
        advice = (
            "It must be in the data's units and include the source ghost. Compare it with "
            "run-wavelet.txt, or leave it out."
        )
        monitor.report(doubt("wavelet-contradicted", text, advice))
