"""The fit along a line: the source from a few places, then the earth under each.

1. Three places each seek a seabed and a source of their own, among the `candidates`.
2. The direct wave tells a point source from a line source, and shows a gain with time (`kind`).
3. Every place seeks its seabed with the best of those sources. Where one leaves the course of its
   neighbours, that course competes with it.
4. Six well-fitted places from along the line refine the source together.
5. Every place fits its layers with that source.

The places follow from the geometry alone. They are dealt to the ranks, and all ranks get the fit.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.ndimage import median_filter

from mpiseis.parallel import Comm, allgather, block
from mpiseis.signal.spectrum import BAND_LEVEL, Spectrum
from mpiseis.source.acquisition import Acquisition
from mpiseis.source.candidates import Arrivals, Candidate
from mpiseis.source.earth import Earth
from mpiseis.source.gathers import Gather, channel_interval, near_gathers
from mpiseis.source.inversion import Free, refined
from mpiseis.source.kind import Shown, shown_by_direct_wave
from mpiseis.source.place import Place, layer_count, window
from mpiseis.source.result import NearFit
from mpiseis.source.search import PULSE_PERIODS, LocalFit, best_fit, fitted, starting_fit
from mpiseis.source.source import Source, without_ghost
from mpiseis.survey import WATER_VELOCITY, Array, Wavelet
from mpiseis.survey.shots import Shots

T = TypeVar("T")
R = TypeVar("R")

# Nyquist frequencies, over the dominant one: to search without skipping a cycle, to fit the earth,
# and the most for the signature. A Ricker wavelet has fallen by 40 dB at three quarters of that.
SEARCH_BAND, EARTH_BAND, WIDEST_BAND = 1.5, 2.2, 4.0
BUBBLE_PERIODS = 16.0  # that the signature lasts: four bubbles of a usual array
EARTH_PERIODS = 10.0  # after the first multiple, to which each place is fitted
FIRST_PLACES, SOURCE_PLACES = (
    3,
    6,
)  # places: that seek the source alone, and that then fit it together
LEVEL, STEEPEST = 0.01, 0.5  # sines of a dip: that changes nothing, and that no seabed has


@dataclass(frozen=True, eq=False)
class FitConstraints:
    """What the job and the headers say. None is where they do not.

    A `velocity` is kept, and a `stated_velocity` only begun with. A source is `usually_point`
    where neither `point_source` nor the direct wave tells. A `signature` may have its ghost. The
    fit `beside` is that of the same shots on another cable, whose source is kept.
    """

    ghosted: bool = True
    velocity: float | None = None
    stated_velocity: float | None = None
    point_source: bool | None = None
    usually_point: bool = True
    seabed_s: float | None = None
    ringing_s: float | None = None
    signature: Wavelet | None = None
    signature_ghost: bool | None = None
    beside: NearFit | None = None


def fit_near_traces(
    shots: Shots,
    spectrum: Spectrum,
    known: FitConstraints,
    comm: Comm,
    stop: Callable[[NearFit], bool] = lambda _: False,
) -> NearFit | None:
    """Fit the seabed, the layers under it and the source to midpoint gathers of the near traces.

    Ranks share the places, which follow from the geometry alone. None if no gather can be made.
    `stop` sees the fit after each stage, and must answer alike on all ranks.
    """
    fit = None
    for fit in _stages(shots, spectrum, known, comm):
        if stop(fit):
            break
    return fit


def _stages(
    shots: Shots, spectrum: Spectrum, known: FitConstraints, comm: Comm
) -> Iterator[NearFit]:
    period = known.beside.period if known.beside else 1 / spectrum.dominant_hz
    velocity = known.velocity or known.stated_velocity or WATER_VELOCITY
    if not (gathers := near_gathers(shots, velocity * period, comm)):
        return
    group = channel_interval(shots, comm)
    acquisition = Acquisition(
        velocity, known.point_source is not False, group, group * known.ghosted,
        has_direct=known.ghosted, ghosted=known.ghosted,
    )  # fmt: skip
    widest = min(spectrum.band(BAND_LEVEL)[1] / 0.75, WIDEST_BAND / period)
    line = _Line(gathers, period, widest, known, comm)
    if known.beside:
        yield _with_source_of(known.beside, line)
        return

    firsts, shown = line.first_fits(acquisition), Shown(present=False)
    if known.ghosted:
        shown = shown_by_direct_wave(line.within(firsts[0][0], EARTH_BAND), firsts[0][1])
    point = next(
        k for k in (known.point_source, shown.point_source, known.usually_point) if k is not None
    )
    if (told := replace(acquisition, point_source=point, has_direct=shown.present)) != acquisition:
        firsts = line.first_fits(told)
    fits = line.continuous(line.seabeds(firsts))
    earths = _dipping([each.earth for each in fits], line.x, velocity)
    parts = np.array_split(np.arange(len(gathers)), min(len(gathers), SOURCE_PLACES))
    chosen = [int(min(part, key=lambda k: fits[k].misfit)) for part in parts]
    depth = float(np.median([each.cable.source_depth for each in gathers]))

    def so_far(source: Source, earths: list[Earth], fits: list[LocalFit]) -> NearFit:
        return NearFit(
            source.acquisition, depth, source.signature, source.peak_s, period, line.x, earths,
            np.array([each.misfit for each in fits]), np.nan, shown.gain_power, shown.point_source,
            shown.velocity,
        )  # fmt: skip

    yield so_far(fits[0].source, earths, fits)
    source, earths = line.shared_source(fits[0].source, earths, chosen)
    yield so_far(source, earths, fits)
    fits = line.with_layers(earths, source)
    fit = so_far(source, [each.earth for each in fits], fits)
    yield replace(fit, disagreement=line.disagreement(fit, source, chosen))


def _with_source_of(other: NearFit, line: "_Line") -> NearFit:
    source = Source(other.acquisition, other.signature, other.peak_s, other.period)
    nearest = np.abs(line.x[:, None] - other.x).argmin(axis=1)
    starts = [LocalFit(0, replace(other.earths[k], dip=0.0), source) for k in nearest]
    fits = line.continuous(line.seabeds(list(enumerate(starts))))
    earths = _dipping([each.earth for each in fits], line.x, other.acquisition.velocity)
    fits = line.with_layers(earths, source)
    misfits = np.array([each.misfit for each in fits])
    return replace(other, x=line.x, earths=[each.earth for each in fits], misfits=misfits)


@dataclass(frozen=True, eq=False)
class _Line:
    """All the gathers, and the steps that go through them."""

    gathers: list[Gather]
    period: float
    widest_hz: float
    known: FitConstraints
    comm: Comm

    @property
    def x(self) -> Array:
        return np.array([gather.x for gather in self.gathers])

    def each(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """On every rank, with the work shared out."""
        return allgather(map(work, items[block(len(items), self.comm)]), self.comm)

    def within(self, k: int, band: float) -> Gather:
        return self.gathers[k].within(min(band / self.period, self.widest_hz))

    def candidates(self, k: int, velocity: float, peak_s: float | None) -> list[Candidate]:
        arrivals = Arrivals(self.within(k, EARTH_BAND), velocity, self.period)
        return arrivals.candidates(peak_s, self.known.seabed_s)

    @property
    def everything(self) -> Free:
        return Free(True, True, self.known.velocity is None, self.known.ghosted)

    def first_fits(self, acquisition: Acquisition) -> list[tuple[int, LocalFit]]:
        """A few places, each with a source of its own, and the best fit first."""
        places = np.unique(
            ((np.arange(FIRST_PLACES) + 0.5) * len(self.gathers) / FIRST_PLACES).astype(int)
        )
        nothing, given = Wavelet(np.arange(2.0), np.zeros(2)), self._given(acquisition.velocity)

        def own_source(k: int) -> tuple[int, LocalFit]:
            candidates = self.candidates(k, acquisition.velocity, None)
            gathers = [self.within(k, band) for band in (SEARCH_BAND, EARTH_BAND)]
            sources = [Source(acquisition, nothing, 0, self.period, each) for each in given]
            starts = ([starting_fit(each, source) for each in candidates] for source in sources)
            found = (best_fit(gathers, trials, self.everything) for trials in starts)
            return k, min(found, key=lambda each: each.misfit)

        return sorted(self.each(own_source, places.tolist()), key=lambda pair: pair[1].misfit)

    def _given(self, velocity: float) -> Sequence[Wavelet | None]:
        """The user's signature, in each of the ways in which it may be meant."""
        signature, ghost = self.known.signature, self.known.signature_ghost
        if signature is None or not self.known.ghosted:
            return [signature]
        bare = without_ghost(signature, self.gathers[0].cable.source_depth, velocity)
        return [bare] * (ghost is not False) + [signature] * (ghost is not True)

    def seabeds(self, firsts: list[tuple[int, LocalFit]]) -> list[LocalFit]:
        """At every place, for the best first fit's source. The nearest one's seabed is tried."""
        source = firsts[0][1].source.centred()
        source = source.sampled(self.within(0, SEARCH_BAND).time.interval, PULSE_PERIODS)

        def seek(k: int) -> LocalFit:
            earth = min(firsts, key=lambda first: abs(first[0] - k))[1].earth
            found = self.candidates(k, source.acquisition.velocity, source.peak_s)
            agreed = abs(found[0].seabed_s - earth.seabed_s) < self.period / 4
            starts = [Candidate(earth.seabed_s, earth.velocity[0], source.peak_s)] + found * (
                not agreed
            )
            trials = [
                LocalFit(np.inf, earth, source),
                *(starting_fit(each, source) for each in starts),
            ]
            return best_fit([self.within(k, SEARCH_BAND)], trials, Free(layers=True))

        return self.each(seek, range(len(self.gathers)))

    def continuous(self, fits: list[LocalFit]) -> list[LocalFit]:
        """Where a seabed leaves the course of those around it, that course is tried too."""
        times = np.array([each.earth.seabed_s for each in fits])
        course = median_filter(times, 5, mode="mirror")

        def again(k: int) -> LocalFit:
            if abs(times[k] - course[k]) < self.period / 2:
                return fits[k]
            beside = fits[max(k - 1, 0) : k] + fits[k + 1 : k + 2]
            seabeds = course[k], np.mean([each.earth.seabed_s for each in beside])
            moved = [replace(beside[0].earth, seabed_s=float(each)) for each in seabeds]
            trials = [fits[k], *(beside[0]._replace(earth=earth) for earth in moved)]
            return best_fit([self.within(k, SEARCH_BAND)], trials, Free(layers=True))

        return self.each(again, range(len(fits)))

    def shared_source(
        self, source: Source, earths: list[Earth], chosen: list[int]
    ) -> tuple[Source, list[Earth]]:
        """The pulse and the acquisition, then the bubbles, then the whole band.

        Over structure, the longer window would bias the arrays, unless the signature is given.
        """
        lasting = (self.known.ringing_s or BUBBLE_PERIODS * self.period) / self.period
        bubbles, earths = max(lasting, PULSE_PERIODS) + 4, list(earths)
        for band, periods, free, rounds in (
            (EARTH_BAND, bubbles if source.given else PULSE_PERIODS, self.everything, 8),
            (EARTH_BAND, bubbles, self.everything if source.given else Free(True, True), 3),
            (WIDEST_BAND, bubbles, Free(signature=True), 0),
        ):
            source = source.sampled(self.within(0, band).time.interval, min(periods, lasting))
            own = chosen[block(len(chosen), self.comm)]
            places = [
                Place(*self._set_up(k, earths[k], source, band, periods), source) for k in own
            ]
            source = refined(places, source, free, rounds, self.comm).centred()
            for k, earth in zip(
                chosen, allgather((p.earth for p in places), self.comm), strict=True
            ):
                earths[k] = earth
        return source, earths

    def with_layers(self, earths: list[Earth], source: Source) -> list[LocalFit]:
        return self.each(
            lambda k: self.alone(k, earths[k], source, Free(layers=True)), range(len(earths))
        )

    def alone(self, k: int, earth: Earth, source: Source, free: Free) -> LocalFit:
        """One place by itself, in the band and to the depth that the gap's fill needs."""
        lasting = (source.signature.time[-1] - source.peak_s) / self.period
        source = source.sampled(self.within(k, EARTH_BAND).time.interval, lasting)
        given = self._set_up(k, earth, source, EARTH_BAND, EARTH_PERIODS)
        return fitted(*given, source, free, evenly=False)

    def disagreement(self, fit: NearFit, source: Source, chosen: list[int]) -> float:
        """The median distance of the pulses that single places ask for from the line's."""
        interval, hz = source.signature.interval, np.linspace(0.3, 1.5, 40) / self.period

        def pulse(signature: Wavelet) -> Array:
            wavelet = replace(fit, signature=signature).wavelet(interval)
            early = wavelet.time < fit.peak_s + PULSE_PERIODS / 2 * self.period
            return Wavelet(wavelet.time[early], wavelet.samples[early]).spectrum(hz)

        def own(k: int) -> Array:
            free = Free(layers=True, signature=True)
            return pulse(self.alone(k, fit.earths[k], source, free).source.signature)

        common = pulse(fit.signature)
        apart = np.linalg.norm(np.array(self.each(own, chosen)) - common, axis=1)
        return float(np.median(apart) / (np.linalg.norm(common) or 1))

    def _set_up(
        self, k: int, earth: Earth, source: Source, band: float, periods: float
    ) -> tuple[Gather, Array, Earth]:
        gather, layers = self.within(k, band), layer_count(earth.seabed_s, self.period, periods)
        return gather, window(gather, earth.seabed_s, source, periods), earth.deepened(layers)


def _dipping(earths: list[Earth], x: Array, velocity: float) -> list[Earth]:
    """Each with the dip that the seabeds around it show."""
    if len(x) < 2:
        return earths
    sines = np.gradient([earth.seabed_s * velocity / 2 for earth in earths], x)
    dips = np.arcsin(sines * (np.abs(sines) > LEVEL) * (np.abs(sines) < STEEPEST))
    return [replace(earth, dip=float(dip)) for earth, dip in zip(earths, dips, strict=True)]
