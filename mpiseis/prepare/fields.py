"""The steps of `prepare` that fit plane waves: deghosting, before and after reciprocity."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Shelf
from mpiseis.parallel import joined, total
from mpiseis.prepare import binning
from mpiseis.prepare.filters import frequencies, to_spectra
from mpiseis.prepare.lattice import LatticeFit, cheaper_alone, on_lattice
from mpiseis.prepare.planewaves import NOISE_RATIOS, PlaneWaves, Wanted, geometry_of, vertical_gain
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.prepare.shotwise import Workbench, spread_out
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line
from mpiseis.survey.shots import Shot

NEGLIGIBLE = 1e-6  # of the energy: the highest frequencies that hold no more are not fitted
GOOD_CORRELATION = 0.7  # between the components; below it, half the vertical one is unexplained


def _plane_waves(
    bench: Workbench, sample: list[Shot], ghosted: bool, settings: PrepareSettings
) -> PlaneWaves:
    """The fit over the sample's band, damped as the job says or as the sample's noise demands."""
    power = np.zeros(len(frequencies(bench.time)))
    for shot in sample:
        power += np.sum(np.abs(to_spectra(shot.traces.astype(float), bench.time)) ** 2, axis=0)
    used = np.cumsum(power[::-1])[::-1] > NEGLIGIBLE * power.sum()
    used[0] = not ghosted  # the ghost cancels a constant pressure
    noise = max(settings.damping or 0, NOISE_RATIOS[0] ** 0.5) ** 2
    waves = PlaneWaves(
        bench.time, bench.velocity, ghosted, np.where(used, noise, np.inf), bench.shots.store
    )
    return waves if settings.damping else waves.with_noise_of(sample, bench.comm)


def calibrate_vertical(
    bench: Workbench, ghosted: bool, settings: PrepareSettings, monitor: Monitor
) -> None:
    """Scale the vertical component to ρc·vz, or drop it where nothing would use it."""
    sample = bench.sample()
    if sample[0].vertical is None:
        return
    gain, correlation = 0.0, 0.0
    if ghosted:
        alone = [replace(shot, vertical=None) for shot in sample]
        gain, correlation = vertical_gain(_plane_waves(bench, alone, True, settings), sample)
        if correlation < GOOD_CORRELATION:
            raise InputError(
                f"The vertical velocity correlates at only {correlation:.2f} with the one that the "
                "pressure predicts. Check that prepare.vertical_velocity is a particle velocity of "
                "the same shots and that the receiver depths are right, or leave it out."
            )
        monitor.note(
            f"The vertical velocity is multiplied by {gain:.4g} to give ρc·vz with z down "
            f"(correlation {correlation:.2f})"
        )
    else:
        monitor.warn("prepare.vertical_velocity is not used, since prepare.deghost is false")
    bench.update(
        lambda shot: replace(
            shot, vertical=gain * shot.vertical if gain and shot.vertical is not None else None
        )
    )


def at_regular_offsets(
    bench: Workbench,
    bins: binning.Bins,
    steps: list[Array],
    kinds: tuple[str, ...],
    ghosted: bool,
    settings: PrepareSettings,
) -> list[list[Array]]:
    """Each shot's field of each kind, as (offset, time)."""
    waves = _plane_waves(bench, bench.sample(), ghosted, settings)
    requests = _regular_requests(bench, bins, steps)
    if ghosted:
        return waves.fields(requests, kinds)
    return [[traces] for traces in interpolated(waves, requests, bins.spacing)]


def _regular_requests(bench: Workbench, bins: binning.Bins, steps: list[Array]) -> list[Wanted]:
    depth = bench.shown().source_depth
    return [
        Wanted(replace(shot, source_depth=depth), shot.source_x + bins.spacing * row)
        for shot, row in zip(bench.own, steps, strict=True)
    ]


def traces_in_systems(bench: Workbench, bins: binning.Bins, steps: list[Array]) -> int:
    """How many, in all the systems that `at_regular_offsets` makes for a frequency.

    A steady cable needs one system on each rank, and a wandering cable one for each shot.
    """
    requests = [r for r in _regular_requests(bench, bins, steps) if len(r.x)]
    sizes = {geometry_of(request, ()): len(request.shot.traces) for request in requests}
    return total(sum(sizes.values()), bench.comm)


def interpolated(waves: PlaneWaves, requests: list[Wanted], spacing: float) -> list[Array]:
    """The traces at the wanted x. Those that are there already pass unchanged."""

    def coincident(request: Wanted) -> Array:
        apart = np.abs(request.x[:, None] - request.shot.receiver_x)
        return apart <= binning.ON_STATION * spacing

    between = [replace(r, x=r.x[~coincident(r).any(axis=1)]) for r in requests]
    shelf, results = Shelf(waves.store, sum(len(request.x) for request in requests)), []
    for request, (fitted,) in zip(requests, waves.fields(between, ("upgoing",)), strict=True):
        same, traces = coincident(request), np.empty((len(request.x), waves.time.samples), "f4")
        traces[~same.any(axis=1)] = fitted
        for k in np.flatnonzero(same.any(axis=1)):
            traces[k] = request.shot.traces[same[k]].mean(axis=0)
        results.append(shelf.put(traces))
    return results


def deghost_filled(
    bench: Workbench, pressure: Line, upgoing: Line, missing: Array, settings: PrepareSettings
) -> None:
    """Put into `upgoing` the filled gathers, deghosted from the pressure at the source's depth."""
    comm, shown, geometry = bench.comm, bench.shown(), pressure.geometry
    mine, spread, depth = pressure.shots, pressure.spread, shown.source_depth

    def shot_at(station: int) -> Shot:
        known = pressure.recorded[station]
        x = geometry.receiver_x[spread.of_shot(station)][known]
        traces = pressure.traces[station - mine.start, known]
        return Shot(geometry.source_x[station], depth, x, np.full(len(x), depth), traces)

    chosen = spread_out(pressure.recorded.sum(axis=1))
    offered = [shot_at(station) for station in chosen if mine.start <= station < mine.stop]
    sample = joined(offered, comm)
    waves = _plane_waves(bench, sample, True, settings)

    # Both sides of the spread constrain its near ends better than one did, so recorded traces are
    # replaced too, unless the vertical velocity went into them.
    wanted = pressure.recorded if shown.vertical is None else spread.band(missing)
    for station, fitted in _deghosted(pressure, missing.any(axis=1), shot_at, waves, depth):
        kept = wanted[station]
        upgoing.traces[station - mine.start, kept] = fitted[kept[pressure.recorded[station]]]


def _deghosted(
    pressure: Line, chosen: Array, shot_at: Callable[[int], Shot], waves: PlaneWaves, depth: float
) -> Iterator[tuple[int, Array]]:
    """Each of this rank's chosen stations, with the upgoing field in its recorded traces."""
    stations = np.flatnonzero(chosen)
    steps, known = on_lattice(pressure.geometry, stations)
    alone = cheaper_alone(known)  # judged on the whole line, so that ranks change nothing
    own = (pressure.shots.start <= stations) & (stations < pressure.shots.stop)

    if len(together := stations[own & ~alone]):
        lattice = LatticeFit(waves, steps, pressure.geometry.spacing, depth)
        fields = lattice.upgoing(lambda n: shot_at(together[n]).traces, known[own & ~alone])
        for station, field in zip(together, fields, strict=True):
            shot = shot_at(station)
            yield station, waves.causal(field, Wanted(shot, shot.receiver_x))
    for part in waves.batches(len(apart := stations[own & alone]), len(steps)):
        requests = [Wanted(shot, shot.receiver_x) for shot in map(shot_at, apart[part])]
        for station, (field,) in zip(
            apart[part], waves.fields(requests, ("upgoing",)), strict=True
        ):
            yield station, field
