"""The fit along a line: the source from a few analysis locations, then the earth under each.

1. Three locations each search for a seabed and a source of their own.
2. The direct wave tells a point source from a line source. If it is muted, the reflections do.
3. Every location searches for its seabed with the best of those sources. Outlying seabed times are
   refitted, starting from those of their neighbours.
4. Six well-fitted locations from along the line refine the source together.
5. Every location fits its layers with that source.

If that fit is poor, and the water plainly rings at another period, it is made again with that one.
If the signature drifts along the line, the fit is made again on gathers that are evened out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from scipy.ndimage import median_filter

from mpiseis.common import Array
from mpiseis.parallel import Comm, agreed, allgather, blocks
from mpiseis.signal import BAND_LEVEL, Spectrum
from mpiseis.source.direct import CLEAR, DECISIVE, DirectWaveFit, analyse_direct_wave
from mpiseis.source.drift import Drift
from mpiseis.source.earth import Earth
from mpiseis.source.gathers import Gather, channel_interval, near_gathers
from mpiseis.source.inversion import (
    MOST_STEPS,
    Free,
    GatherFit,
    LocalFit,
    fit_alone,
    invert_gathers,
    layer_count,
    window,
)
from mpiseis.source.result import TRUSTED_MISFIT, NearFit
from mpiseis.source.search import PULSE_PERIODS, Candidate, SeabedPicker, best_fit, starting_fit
from mpiseis.source.source import Acquisition, Source, without_ghost
from mpiseis.survey import WATER_VELOCITY, Shots, Wavelet

R = TypeVar("R")

# Nyquist frequencies, over the dominant one: to search without skipping a cycle, to fit the earth,
# and the most for the signature. A Ricker wavelet has fallen by 40 dB at three quarters of that.
SEARCH_BAND, EARTH_BAND, WIDEST_BAND = 1.5, 2.2, 4.0
BUBBLE_PERIODS = 16.0  # that the signature lasts: four bubbles of a usual array
EARTH_PERIODS = 10.0  # after the first multiple, to which each gather is fitted
FIRST_LOCATIONS, SOURCE_LOCATIONS = 3, 6  # of steps 1 and 4
CLEARLY = 0.9  # of a misfit: to what a less usual source or state must bring it
FLAT, STEEPEST = 0.01, 0.5  # sines of a dip: that changes nothing, and that no seabed has


@dataclass(frozen=True, eq=False)
class FitConstraints:
    """What the job and the headers say. None is where they do not.

    A `velocity` is kept, and a `stated_velocity` only begun with. A source is taken as a point
    where neither `point_source` nor the direct wave tells. A `signature` may have its ghost. The
    fit `beside` is that of the same shots on another cable, whose source is kept.
    """

    ghosted: bool = True
    velocity: float | None = None
    stated_velocity: float | None = None
    point_source: bool | None = None
    seabed_s: float | None = None
    ringing_s: float | None = None
    signature: Wavelet | None = None
    signature_ghost: bool | None = None
    beside: NearFit | None = None

    @property
    def first_velocity(self) -> float:
        return self.velocity or self.stated_velocity or WATER_VELOCITY


def fit_near_traces(
    shots: Shots,
    spectrum: Spectrum,
    known: FitConstraints,
    comm: Comm,
    stop: Callable[[NearFit], bool] = lambda _: False,
) -> NearFit | None:
    """Fit the seabed, the layers under it and the source to midpoint gathers of the near traces.

    Ranks share the locations, which follow from the geometry alone, and all get the fit. None if no
    gather can be made. `stop` sees the fit after steps 3, 4 and 5, and must agree on all ranks.
    """
    line = Locations.of(shots, spectrum, known, comm)
    if not len(line.x):
        return None
    if known.beside:
        return line.evened(known.beside.drift).with_source_of(known.beside)
    fit = _fitted(line, stop)
    if line.rings_otherwise(fit):
        return _fitted(replace(line, by_ringing=True), stop)
    return replace(_fitted(line.evened(fit.drift), stop), drift=fit.drift) if fit.drift else fit


def _fitted(line: "Locations", stop: Callable[[NearFit], bool]) -> NearFit:
    count, period, acquisition = len(line.x), line.period, line.usual_acquisition
    known = line.known
    firsts, direct = line.first_fits(acquisition), DirectWaveFit(present=False)
    if known.ghosted:
        direct = line.direct_wave(*firsts[0])
    opinions = known.point_source, direct.point_source, True
    if opinions[:2] == (None, None) and (line.muted or not known.ghosted):
        as_line = line.first_fits(replace(acquisition, point_source=False))
        opinions = None, None, mean_misfit(as_line) > CLEARLY * mean_misfit(firsts)
    point = next(each for each in opinions if each is not None)
    revised = replace(acquisition, point_source=point, has_direct=direct.present)
    if revised != acquisition:
        firsts = line.first_fits(revised)
    fits = line.refit_outliers(line.seabeds(firsts))
    depth = float(np.median(line.source_depths))

    def result(source: Source, earths: list[Earth], fits: list[LocalFit]) -> NearFit:
        return NearFit(
            source.acquisition,
            depth,
            source.signature,
            source.peak_s,
            period,
            line.x,
            earths,
            misfits=np.array([each.misfit for each in fits]),
            disagreement=np.nan,
            fades_as_point=direct.point_source,
            direct_velocity=direct.velocity,
            by_ringing=line.by_ringing,
        )

    source, earths = fits[0].source, line.with_dips(fits, acquisition.velocity)
    if stop(fit := result(source, earths, fits)):
        return fit
    parts = np.array_split(np.arange(count), min(count, SOURCE_LOCATIONS))
    chosen = [int(min(part, key=lambda k: fits[k].misfit)) for part in parts]
    source, earths = line.shared_source(source, earths, chosen)
    if stop(fit := result(source, earths, fits)):
        return fit
    fits = line.with_layers(earths, source)
    fit = result(source, [each.earth for each in fits], fits)
    fit = agreed(line.compared(fit, source, chosen), line.comm)
    stop(fit)
    return fit


def mean_misfit(firsts: list[tuple[int, LocalFit]]) -> float:
    return float(np.mean([fit.misfit for _, fit in firsts]))


@dataclass(frozen=True, eq=False)
class Locations:
    """This rank's `gathers` by number, and the steps that go through those of all ranks.

    The locations are at `x`. Their traces have a sample `interval`, and some have `mutes`. See
    `NearFit` for `by_ringing`.
    """

    gathers: dict[int, Gather]
    x: Array
    source_depths: Array
    mutes: Array
    interval: float
    period: float
    widest_hz: float
    group_m: float
    known: FitConstraints
    comm: Comm
    by_ringing: bool = False

    @classmethod
    def of(cls, shots: Shots, spectrum: Spectrum, known: FitConstraints, comm: Comm) -> "Locations":
        period = known.beside.period if known.beside else 1 / spectrum.dominant_hz
        group = channel_interval(shots, comm)
        x, gathers = near_gathers(shots, known.first_velocity * period, group, comm)
        depths = np.array(allgather((each.cable.source_depth for each in gathers.values()), comm))
        mutes = np.array(allgather((np.ptp(each.first_s) > 0 for each in gathers.values()), comm))
        widest = min(spectrum.band(BAND_LEVEL)[1] / 0.75, WIDEST_BAND / period)
        return cls(
            gathers, x, depths, mutes, shots.time.interval, period, widest, group, known, comm
        )

    @property
    def usual_acquisition(self) -> Acquisition:
        """From which a fit begins."""
        known, group = self.known, self.group_m
        usual = Acquisition(known.first_velocity, known.point_source is not False, group, group)
        if known.ghosted:
            return usual
        return replace(usual, array_m=0.0, has_direct=False, ghosted=False)

    @property
    def muted(self) -> bool:
        return bool(self.mutes.any())

    def each(self, work: Callable[[int], R], numbers: Sequence[int] | None = None) -> list[R]:
        """Each rank works on its own locations, or some of them, and all get all results."""
        own = [k for k in self.gathers if numbers is None or k in numbers]
        return allgather(map(work, own), self.comm)

    def only(self, k: int) -> "Locations":
        gathers = {0: self.gathers[k]} if k in self.gathers else {}
        x, depths, mutes = self.x[[k]], self.source_depths[[k]], self.mutes[[k]]
        return replace(self, gathers=gathers, x=x, source_depths=depths, mutes=mutes)

    def interval_in(self, band: float) -> float:
        """That of the samples of each `gather`."""
        return max(0.5 / min(band / self.period, self.widest_hz), self.interval)

    def gather(self, k: int, band: float) -> Gather:
        return self.gathers[k].within(min(band / self.period, self.widest_hz))

    def candidates(self, k: int, velocity: float, peak_s: float | None) -> list[Candidate]:
        picker = SeabedPicker(self.gather(k, EARTH_BAND), velocity, self.period)
        seabed_s = picker.ringing_s() if self.by_ringing else self.known.seabed_s
        return picker.candidates(peak_s, seabed_s)

    def rings_otherwise(self, fit: NearFit) -> bool:
        """Whether most locations ring at another period than a poor but finished fit's seabed.

        Multiples would be predicted by that seabed, although such a fit cannot tell seabeds apart.
        """
        poor = fit.misfit > TRUSTED_MISFIT and fit.shows_seabed
        if self.known.seabed_s or np.isnan(fit.disagreement) or not poor:
            return False

        def differs(k: int) -> bool:
            picker = SeabedPicker(self.gather(k, EARTH_BAND), fit.acquisition.velocity, self.period)
            seabed_s = fit.earths[k].seabed_s
            return abs((picker.ringing_s() or seabed_s) - seabed_s) > self.period

        return bool(np.mean(self.each(differs)) > 0.5)

    @property
    def everything(self) -> Free:
        return Free(True, True, velocity=self.known.velocity is None, arrays=self.known.ghosted)

    def first_fits(self, acquisition: Acquisition) -> list[tuple[int, LocalFit]]:
        """A few locations' numbers and fits, each with a source of its own, and the best first."""
        middles = (np.arange(FIRST_LOCATIONS) + 0.5) * len(self.x) / FIRST_LOCATIONS
        zero = Wavelet(np.arange(2.0), np.zeros(2))

        def search(k: int) -> tuple[int, LocalFit]:
            candidates = self.candidates(k, acquisition.velocity, None)
            bands, fits = [self.gather(k, SEARCH_BAND), self.gather(k, EARTH_BAND)], []
            for given in self._given_signatures(acquisition.velocity):
                source = Source(acquisition, zero, 0, self.period, given)
                trials = [starting_fit(each, source) for each in candidates]
                fits.append(best_fit(bands, trials, self.everything))
            return k, min(fits, key=lambda each: each.misfit)

        found = self.each(search, np.unique(middles.astype(int)).tolist())
        return sorted(found, key=lambda pair: pair[1].misfit)

    def direct_wave(self, k: int, found: LocalFit) -> DirectWaveFit:
        """A fit that wants one can take a reflection for it, so a poor fit is tried without."""
        (direct,) = self.each(lambda _: analyse_direct_wave(self.gather(k, EARTH_BAND), found), [k])
        if direct.present and not direct.velocity and found.misfit > CLEAR:
            without = replace(self.usual_acquisition, has_direct=False)
            if DECISIVE * mean_misfit(self.only(k).first_fits(without)) < found.misfit:
                return DirectWaveFit(present=False)
        return direct

    def _given_signatures(self, velocity: float) -> list[Wavelet | None]:
        """The user's signature without a ghost, in each of the ways in which it may be meant."""
        signature, has_ghost = self.known.signature, self.known.signature_ghost
        if signature is None or not self.known.ghosted or has_ghost is False:
            return [signature]
        deghosted = without_ghost(signature, self.source_depths[0], velocity)
        return [deghosted] if has_ghost else [deghosted, signature]

    def seabeds(self, firsts: list[tuple[int, LocalFit]]) -> list[LocalFit]:
        """At every location, for the best first fit's source. The nearest one's seabed is tried."""
        source = firsts[0][1].source.centred()
        source = source.sampled(self.interval_in(SEARCH_BAND), PULSE_PERIODS)

        def search(k: int) -> LocalFit:
            earth = min(firsts, key=lambda first: abs(first[0] - k))[1].earth
            starts = [Candidate(earth.seabed_s, earth.velocity[0], source.peak_s)]
            picked = self.candidates(k, source.acquisition.velocity, source.peak_s)
            if abs(picked[0].seabed_s - earth.seabed_s) >= self.period / 4:
                starts += picked
            trials = [LocalFit(np.inf, earth, source), *(starting_fit(s, source) for s in starts)]
            return best_fit([self.gather(k, SEARCH_BAND)], trials, Free(layers=True))

        return self.each(search)

    def refit_outliers(self, fits: list[LocalFit]) -> list[LocalFit]:
        """Refit outlying seabed times, starting from their neighbours' median and mean."""
        times = np.array([each.earth.seabed_s for each in fits])
        medians = median_filter(times, 5, mode="mirror")

        def refit(k: int) -> LocalFit:
            if abs(times[k] - medians[k]) < self.period / 2:
                return fits[k]
            beside, trials = fits[max(k - 1, 0) : k] + fits[k + 1 : k + 2], [fits[k]]
            for time in medians[k], np.mean([each.earth.seabed_s for each in beside]):
                earth = replace(beside[0].earth, seabed_s=float(time))
                trials.append(beside[0]._replace(earth=earth))
            return best_fit([self.gather(k, SEARCH_BAND)], trials, Free(layers=True))

        return self.each(refit)

    def with_dips(self, fits: list[LocalFit], velocity: float) -> list[Earth]:
        """The fits' earths, each with the dip that the seabeds around it show."""
        if len(fits) < 2:
            return [fits[0].earth]
        sines = np.gradient([each.earth.seabed_s * velocity / 2 for each in fits], self.x)
        dips = np.arcsin(sines * (np.abs(sines) > FLAT) * (np.abs(sines) < STEEPEST))
        return [replace(fit.earth, dip=float(dip)) for fit, dip in zip(fits, dips, strict=True)]

    def shared_source(
        self, source: Source, earths: list[Earth], chosen: list[int]
    ) -> tuple[Source, list[Earth]]:
        """The pulse and the acquisition, then the bubbles, then the whole band.

        Over structure, the longer window would bias the arrays, unless the signature is given.
        Each gather has a team of ranks, if there are enough.
        """
        lasting = (self.known.ringing_s or BUBBLE_PERIODS * self.period) / self.period
        bubbles = max(lasting, PULSE_PERIODS) + 4
        comm, earths = self.comm, list(earths)
        teams, gathers = min(len(chosen), comm.size), self.each(self.gathers.__getitem__, chosen)
        number = comm.rank * teams // comm.size
        own = dict(list(zip(chosen, gathers, strict=True))[blocks(len(chosen), teams)[number]])
        ours, team = replace(self, gathers=own), Comm(comm.Split(number))
        for band, periods, free, steps in (
            (EARTH_BAND, bubbles if source.given else PULSE_PERIODS, self.everything, MOST_STEPS),
            (EARTH_BAND, bubbles, self.everything if source.given else Free(True, True), 3),
            (WIDEST_BAND, bubbles, Free(signature=True), 0),
        ):
            source = source.sampled(self.interval_in(band), min(periods, lasting))
            fits = [ours.gather_fit(k, earths[k], source, band, periods, team) for k in own]
            fits, source = invert_gathers(fits, source, free, steps, comm)
            source = agreed(source.centred(), comm)
            found = allgather((fit.earth for fit in fits if fit.leads), comm)
            for k, earth in zip(chosen, found, strict=True):
                earths[k] = earth
        team.Free()
        return source, earths

    def with_layers(self, earths: list[Earth], source: Source) -> list[LocalFit]:
        return self.each(lambda k: self._alone(k, earths[k], source, Free(layers=True)))

    def with_source_of(self, other: NearFit) -> NearFit:
        """Steps 3 and 5 alone, with the source of the same shots' fit on another cable."""
        source = Source(other.acquisition, other.signature, other.peak_s, other.period)
        nearest = np.abs(self.x[:, None] - other.x).argmin(axis=1)
        starts = [LocalFit(0, replace(other.earths[k], dip=0.0), source) for k in nearest]
        fits = self.refit_outliers(self.seabeds(list(enumerate(starts))))
        fits = self.with_layers(self.with_dips(fits, other.acquisition.velocity), source)
        misfits = np.array([each.misfit for each in fits])
        return replace(other, x=self.x, earths=[each.earth for each in fits], misfits=misfits)

    def compared(self, fit: NearFit, source: Source, chosen: list[int]) -> NearFit:
        """With the disagreement and the drift of the wavelets that single gathers give."""
        interval, hz = source.signature.interval, np.linspace(0.3, 1.5, 40) / self.period

        def wavelet(k: int) -> Wavelet:
            alone = self._alone(k, fit.earths[k], source, Free(layers=True, signature=True))
            return replace(fit, signature=alone.source.signature).wavelet(interval)

        def pulse(wavelet: Wavelet) -> Array:
            early = wavelet.time < fit.peak_s + PULSE_PERIODS / 2 * self.period
            return Wavelet(wavelet.time[early], wavelet.samples[early]).spectrum(hz)

        own, common = self.each(wavelet, chosen), fit.wavelet(interval)
        usual = pulse(common)
        apart = np.linalg.norm(np.array([pulse(each) for each in own]) - usual, axis=1)
        disagreement = float(np.median(apart) / (np.linalg.norm(usual) or 1))
        drift, ends = None, (self.x[0], self.x[-1])
        if fit.misfit < TRUSTED_MISFIT and not self.by_ringing:
            drift = Drift.of(ends, self.x[chosen], own, common)
        return replace(fit, disagreement=disagreement, drift=drift)

    def evened(self, drift: Drift | None) -> "Locations":
        """As if the line's own signature had been fired everywhere."""
        if drift is None:
            return self
        gathers = {
            k: replace(each, traces=drift.filtered(each.traces.T, self.interval, each.x, True).T)
            for k, each in self.gathers.items()
        }
        return replace(self, gathers=gathers)

    def _alone(self, k: int, earth: Earth, source: Source, free: Free) -> LocalFit:
        """One gather by itself, in the band and to the depth that the gap's fill needs."""
        lasting = (source.signature.time[-1] - source.peak_s) / self.period
        source = source.sampled(self.interval_in(EARTH_BAND), lasting)
        start = self.gather_fit(k, earth, source, EARTH_BAND, EARTH_PERIODS)
        return fit_alone(start, source, free, evenly=False)

    def gather_fit(
        self,
        k: int,
        earth: Earth,
        source: Source,
        band: float,
        periods: float,
        team: Comm = MPI.COMM_SELF,
    ) -> GatherFit:
        gather, layers = self.gather(k, band), layer_count(earth.seabed_s, self.period, periods)
        live = window(gather, earth.seabed_s, source, periods)
        return GatherFit(gather, live, earth.deepened(layers), source, team)
