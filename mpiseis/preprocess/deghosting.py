"""The steps of `prepare` that fit plane waves: deghosting, before and after reciprocity."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common import Array, InputError, Monitor, Store, caution
from mpiseis.common.store import TraceBuffer
from mpiseis.parallel import Comm, allgather, allreduce_sum
from mpiseis.preprocess import binning
from mpiseis.preprocess.direction import Backscatter, heading_of
from mpiseis.preprocess.lattice import cheaper_alone, deghosted_together, on_lattice
from mpiseis.preprocess.planewaves import Directivity, PlaneWaves, Wanted, geometry_of
from mpiseis.preprocess.redatuming import Redatuming, vertical_gain
from mpiseis.preprocess.sample import SAMPLE_SHOTS, sample, spectrum_of
from mpiseis.signal import frequencies, to_spectra
from mpiseis.signal.traces import band_pass
from mpiseis.survey import Line, Shot, Shots, TimeAxis
from mpiseis.survey.shots import spread_out

NEGLIGIBLE = 1e-6  # of the energy: the highest frequencies that hold no more are not fitted
LEAST_DAMPING = 0.01  # what no cable's depths and sensitivities are known better than
FAINT_GHOST = 0.15  # k·z, below which the ghost has left under a third of the upgoing wave
GOOD_CORRELATION = 0.7  # between the components; below it, half the vertical one is unexplained


@dataclass(frozen=True)
class Deghosting:
    """What all fits of plane waves to a line share. Traces that are not `ghosted` are interpolated.

    Without a `damping`, it follows the noise: that `noise_share` of the quietest windows.
    """

    velocity: float
    ghosted: bool
    damping: float | None = None
    directivity: Directivity | None = None
    noise_share: float = 1.0

    def waves(self, some: list[Shot], time: TimeAxis, store: Store) -> PlaneWaves:
        """The fit over the band of some shots."""
        power = np.zeros(len(frequencies(time)))
        for shot in some:
            power += np.sum(np.abs(to_spectra(shot.traces.astype(float), time)) ** 2, axis=0)
        used = np.cumsum(power[::-1])[::-1] > NEGLIGIBLE * power.sum()
        used[0] = not self.ghosted  # the ghost cancels a constant pressure
        noise = np.where(used, (self.damping or LEAST_DAMPING) ** 2, np.inf)
        back = Backscatter.of(some, time, self.velocity, self.ghosted)
        waves = PlaneWaves(time, self.velocity, self.ghosted, noise, store, self.directivity, back)
        return (
            waves
            if self.damping
            else waves.with_noise_of(spectrum_of(some, time).quieter(self.noise_share), some[0])
        )


def with_vertical_calibrated(shots: Shots, how: Deghosting, comm: Comm, monitor: Monitor) -> Shots:
    """The vertical component scaled to ρc·vz, or dropped where nothing would use it."""
    some = sample(shots, comm)
    if some[0].vertical is None:
        return shots
    gain, correlation = 0.0, 0.0
    if how.ghosted:
        alone = [replace(shot, vertical=None) for shot in some]
        gain, correlation = vertical_gain(how.waves(alone, shots.time, shots.store), some)
        if correlation < GOOD_CORRELATION:
            raise InputError(
                f"The vertical velocity correlates at only {correlation:.2f} with the one that the "
                "pressure predicts. Check that prepare.vertical_velocity is a particle velocity of "
                "the same shots and that the receiver depths are right, or leave it out."
            )
        monitor.note(
            f"The vertical velocity is multiplied by {gain:.4g} to give ρc·vz with z down "
            f"(correlation {correlation:.2f})."
        )
    else:
        text = "prepare.vertical_velocity is not used, since no ghost is removed."
        advice = "Give the receivers' depth, and leave out prepare.deghost."
        monitor.report(caution("unused-key", text, advice))
    return shots.like(
        replace(shot, vertical=gain * shot.vertical if gain and shot.vertical is not None else None)
        for shot in shots
    )


def trailing(shot: Shot, lead: float) -> Array:
    """The receivers' x, were an end-on cable further behind its source by a `lead`."""
    return (
        shot.receiver_x + lead * heading_of(shot)[0]
        if lead and len(shot.traces)
        else shot.receiver_x
    )


def regular_requests(
    shots: Shots, spacing: float, steps: list[Array], depth: float, lead: float = 0.0
) -> list[Wanted]:
    """For each shot, offsets that are its `steps` of a spacing, with the source at one depth."""
    return [
        Wanted(
            replace(shot, source_depth=depth, receiver_x=trailing(shot, lead)),
            shot.source_x + spacing * row,
        )
        for shot, row in zip(shots.own, steps, strict=True)
    ]


def traces_in_systems(requests: list[Wanted], comm: Comm) -> int:
    """How many, in all the systems that these requests make for a frequency.

    A steady cable needs one system on each rank, and a wandering cable one for each shot.
    """
    sizes = {geometry_of(each, ()): len(each.shot.traces) for each in requests if len(each.x)}
    return allreduce_sum(sum(sizes.values()), comm)


def interpolated(
    waves: PlaneWaves, requests: list[Wanted], spacing: float, comm: Comm
) -> list[Array]:
    """The traces at the wanted x. Those that are there already pass unchanged."""

    def coincident(request: Wanted) -> Array:
        apart = np.abs(request.x[:, None] - request.shot.receiver_x)
        return apart <= binning.ON_STATION * spacing

    apart = [replace(r, x=r.x[~coincident(r).any(axis=1)]) for r in requests]
    shelf, results = TraceBuffer(waves.store, sum(len(request.x) for request in requests)), []
    found = Redatuming(waves, apart, ("upgoing",), comm).fields()
    for request, (fitted,) in zip(requests, found, strict=True):
        same, traces = coincident(request), np.empty((len(request.x), waves.time.samples), "f4")
        traces[~same.any(axis=1)] = fitted
        for k in np.flatnonzero(same.any(axis=1)):
            traces[k] = request.shot.traces[same[k]].mean(axis=0)
        results.append(shelf.put(traces))
    return results


def deghost_filled(
    pressure: Line, upgoing: Line, filled: Array, like: Shot, how: Deghosting, comm: Comm
) -> None:
    """Put into `upgoing` the gathers with `filled` pairs, deghosted from the `pressure`.

    That is at the source's depth, and the shots were recorded as the one that they are `like`. The
    two lines may share their traces.
    """
    geometry, mine, spread = pressure.geometry, pressure.shots, pressure.spread
    depth = like.source_depth

    def shot_at(station: int) -> Shot:
        known = pressure.recorded[station]
        x = geometry.receiver_x[spread.of_shot(station)][known]
        traces = pressure.traces[station - mine.start, known]
        return Shot(geometry.source_x[station], depth, x, np.full(len(x), depth), traces)

    chosen = spread_out(pressure.recorded.sum(axis=1), SAMPLE_SHOTS)
    offered = [shot_at(station) for station in chosen if mine.start <= station < mine.stop]
    waves = how.waves(allgather(offered, comm), pressure.time, pressure.store)

    # Both sides of the spread constrain its near ends better than one did, so recorded traces are
    # replaced too, unless the vertical velocity went into them.
    wanted = pressure.recorded if like.vertical is None else filled
    for station, fitted in _deghosted(pressure, filled.any(axis=1), shot_at, waves, depth, comm):
        kept = wanted[station]
        upgoing.traces[station - mine.start, kept] = fitted[kept[pressure.recorded[station]]]


def faint_below_hz(depth: float, velocity: float) -> float:
    return FAINT_GHOST * velocity / (2 * np.pi * depth)


def cut_below_ghost(line: Line, lowest_hz: float) -> None:
    """Take out the lowest frequencies, where deghosting has lifted errors far above the signal.

    The cable hardly recorded them, but they would rule any match or check on the upgoing line.
    """
    band = lowest_hz, line.time.nyquist
    for shot, gather in line.gathers():
        gather[line.recorded[shot]] = band_pass(gather[line.recorded[shot]], line.time, band)


def _deghosted(
    pressure: Line,
    chosen: Array,
    shot_at: Callable[[int], Shot],
    waves: PlaneWaves,
    depth: float,
    comm: Comm,
) -> Iterator[tuple[int, Array]]:
    """Each of this rank's chosen stations, with the upgoing field in its recorded traces."""
    stations = np.flatnonzero(chosen)
    steps, known = on_lattice(pressure.geometry, stations)
    alone = cheaper_alone(known)  # judged on the whole line, so that ranks change nothing
    if not alone.all():
        for station, field in deghosted_together(pressure, stations[~alone], waves, depth, comm):
            shot = shot_at(station)
            yield station, waves.causal(field, Wanted(shot, shot.receiver_x))
    apart = stations[alone & (pressure.shots.start <= stations) & (stations < pressure.shots.stop)]
    for part in waves.batches(len(apart), len(steps)):
        requests = [Wanted(shot, shot.receiver_x) for shot in map(shot_at, apart[part])]
        fields = Redatuming(replace(waves, from_source=True), requests, ("upgoing",)).fields()
        yield from zip(apart[part], (field for (field,) in fields), strict=True)
