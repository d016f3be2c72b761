"""The steps that work on shots as they were recorded, with what they learn from a few of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, joined
from mpiseis.parallel.exchange import share
from mpiseis.prepare import acquisition, filters
from mpiseis.prepare.direct import (
    SIDE_TRACES,
    DirectWave,
    fit_direct,
    is_doubtful,
    nearest,
    subtract_direct,
)
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import FEWEST_SAMPLES, WATER_VELOCITY, Array, TimeAxis
from mpiseis.survey.shots import Shot, Shots
from mpiseis.survey.wavelet import Signature

SAMPLE_SHOTS = 5  # from which the signature and the noise are found
DEEPEST_TOW = 100.0  # m; deeper sensors lie on the seabed, or the headers mean something else
VELOCITY_TOLERANCE = 0.015  # what a cable's stretch and the seasons can change
COMPACT_SOURCE = 0.12  # the error of a point's direct wave, up to which a source acts as one
OCEAN_RANGE = 0.04  # to either side of the usual velocity: from polar to tropical water


class Picture(NamedTuple):
    """One shot's (receiver, time) `gather` after a step."""

    title: str
    receiver_x: Array
    time: TimeAxis
    gather: Array


@dataclass
class Workbench:
    """This rank's shots on their way through the steps, and the pictures taken so far.

    `sampled` numbers the shots that all ranks learn from, so that ranks do not change the result.
    """

    shots: Shots
    comm: Comm
    count: int
    sampled: Array
    velocity: float = WATER_VELOCITY
    point_source: bool = False
    kind_shown: bool = False
    fired_s: float = 0.0
    signature: Signature = field(default_factory=Signature)
    pictures: list[Picture] = field(default_factory=list)

    @classmethod
    def of(cls, shots: Shots, comm: Comm) -> "Workbench":
        sizes = np.concatenate(comm.allgather([len(shot.traces) for shot in shots.own]))
        sampled = spread_out(sizes)
        return cls(shots, comm, len(sizes), sampled)

    @property
    def own(self) -> list[Shot]:
        return self.shots.own

    @property
    def time(self) -> TimeAxis:
        return self.shots.time

    def sample(self) -> list[Shot]:
        return share(self.own, self.sampled, self.count, self.comm)

    def shown(self) -> Shot:
        """The shot in the pictures."""
        middle = self.sampled[[len(self.sampled) // 2]]
        return share(self.own, middle, self.count, self.comm)[0]

    def picture(self, title: str) -> None:
        shot = self.shown()
        self.pictures.append(Picture(title, shot.receiver_x, self.time, shot.traces.copy()))

    def update(self, change: Callable[[Shot], Shot], time: TimeAxis | None = None) -> None:
        self.shots = self.shots.like(map(change, self.shots), time)

    def filter(self, change: Callable[[Array], Array], time: TimeAxis | None = None) -> None:
        """Change the traces of both components, perhaps to another time axis."""
        self.update(
            lambda shot: replace(
                shot,
                traces=change(shot.traces),
                vertical=None if shot.vertical is None else change(shot.vertical),
            ),
            time,
        )


def spread_out(sizes: Array) -> Array:
    """The numbers of a few of the shots with most traces, from all along the line."""
    full = np.flatnonzero(sizes >= 0.8 * sizes.max())
    return np.unique(full[((np.arange(SAMPLE_SHOTS) + 0.5) * len(full) / SAMPLE_SHOTS).astype(int)])


def dominant_period(shots: list[Shot], time: TimeAxis) -> float:
    """One over the mean frequency of the power that near traces have above their noise floor."""
    near = np.vstack([nearest(shot, SIDE_TRACES).traces for shot in shots]).astype(float)
    power = np.mean(np.abs(filters.to_spectra(near, time)) ** 2, axis=0)[1:]
    excess = np.maximum(power - np.median(power), 0) + 1e-12 * power + 1e-300
    return float(1 / np.average(filters.frequencies(time)[1:], weights=excess))


def depths(
    bench: Workbench, settings: PrepareSettings, monitor: Monitor
) -> Callable[[Shot], Shot] | None:
    """What gives a shot the job's depths, and those it lacks. None if no receiver has a depth."""
    known = [
        (shot.source_depth, np.median(z) if len(z) else 0.0)
        for shot in bench.own
        for z in [shot.receiver_depth[shot.receiver_depth > 0]]
    ]
    table = np.array(joined(known, bench.comm))
    source, receiver = (float(np.median(z[z > 0])) if z.any() else 0.0 for z in table.T)
    source, receiver = settings.source_depth_m or source, settings.receiver_depth_m or receiver
    if not receiver:
        if settings.deghost or settings.remove_direct or settings.vertical_velocity:
            raise InputError(
                "The headers give no receiver depth, which deghosting and removing the direct wave "
                "need. Set prepare.receiver_depth_m or data.receiver_depth_byte."
            )
        if settings.deghost is None:
            monitor.warn(
                "The headers give no receiver depth, so the data are taken to be upgoing already. "
                "If they still have their ghost and direct wave, set prepare.receiver_depth_m."
            )
        return None
    if not source:
        source = receiver
        monitor.warn(
            f"The headers give no source depth, so the receivers' {receiver:g} m is used. "
            "Set prepare.source_depth_m."
        )
    if max(source, receiver) > DEEPEST_TOW:
        monitor.warn(
            f"A depth of {max(source, receiver):g} m is far below any towed cable. If the headers "
            "are wrong, set prepare.source_depth_m and prepare.receiver_depth_m."
        )
    monitor.note(f"Sources are {source:g} m deep, and receivers {receiver:g} m")

    def placed(shot: Shot) -> Shot:
        stated = (shot.receiver_depth > 0) & (settings.receiver_depth_m is None)
        return replace(
            shot,
            source_depth=settings.source_depth_m or shot.source_depth or source,
            receiver_depth=np.where(stated, shot.receiver_depth, receiver),
        )

    return placed


def find_water_velocity(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> None:
    """Take it from the job, or else the direct wave, the headers or the usual; and check it."""
    given, stated = settings.water_velocity_m_s, bench.shots.water_velocity
    found = acquisition.water_velocity(
        DirectWave(bench.time, period, comm=bench.comm), bench.sample()
    )
    bench.velocity = given or found or stated or WATER_VELOCITY
    if not (given or found):
        whose = "headers'" if stated else "usual"
        monitor.warn(
            f"The direct wave does not show the water's velocity, so the {whose} "
            f"{bench.velocity:.0f} m/s is assumed. Set prepare.water_velocity_m_s."
        )
    elif found and abs(found / (expected := given or stated or WATER_VELOCITY) - 1) > (
        VELOCITY_TOLERANCE if given or stated else OCEAN_RANGE
    ):
        whose = "the job says" if given else "the headers say" if stated else "sea water has about"
        monitor.warn(
            f"The direct wave travels at {found:.0f} m/s, but {whose} {expected:.0f} m/s. Check "
            "the positions, their unit and the sample interval, or set prepare.water_velocity_m_s."
        )


def find_source_kind(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> None:
    """A point, as in the field, or a line, as in a 2D simulation. The bench has the guess."""
    blank = DirectWave(bench.time, period, velocity=bench.velocity, comm=bench.comm)
    usable = settings.remove_direct is not False
    found = acquisition.is_point_source(blank, bench.sample()) if usable else None
    bench.kind_shown = found is not None and settings.point_source in (None, found)
    names = {True: "point source", False: "line source"}
    if settings.point_source is None and found is None:
        monitor.note(
            "The direct wave does not tell a point source from a line source, so a "
            f"{names[bench.point_source]} is assumed. Set prepare.point_source to true for field "
            "data, and to false for a 2D simulation."
        )
    elif settings.point_source is None:
        bench.point_source = bool(found)
        monitor.note(f"The direct wave fades as that of a {names[bool(found)]} does.")
    elif found is not None and found != settings.point_source:
        monitor.warn(
            f"The direct wave fades as that of a {names[found]} does, but prepare.point_source "
            "says otherwise. Amplitudes will be wrong unless you leave that key out."
        )


def check_ghosts(bench: Workbench, monitor: Monitor) -> None:
    if doubt := acquisition.ghost_doubt(bench.sample(), bench.time, bench.velocity):
        monitor.warn(
            f"The spectrum {doubt}, which the stated depths do not explain. Deghosting would then "
            "distort the data: check prepare.receiver_depth_m and prepare.source_depth_m."
        )


def remove_direct(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> DirectWave | None:
    """Subtract the direct wave from each component, and keep the times that it shows."""
    sample = bench.sample()
    blank = DirectWave(
        bench.time, period, bench.point_source, velocity=bench.velocity, comm=bench.comm
    )
    pressure = fit_direct(blank, sample, settings.signature_s)
    if pressure is None:
        monitor.warn("The nearest traces show no direct wave, so none was removed")
        return None
    # Real arrays send other waves sideways than down, and then the direct wave is no measure.
    measures = bench.kind_shown and pressure.error <= COMPACT_SOURCE and not settings.band_hz
    size = pressure.wavelet(bench.shown().source_depth).size if measures else 0.0
    bench.fired_s, bench.signature = pressure.peak_s, Signature(pressure.ringing_s, size)
    monitor.note(
        f"Direct wave: the signature peaks at {pressure.peak_s:.3f} s and rings for "
        f"{pressure.ringing_s:.2f} s, and the water's velocity is {pressure.velocity:.0f} m/s"
    )
    if all(is_doubtful(pressure, shot) for shot in sample):
        monitor.warn(
            "Much of the nearest traces was taken for the direct wave, though they are far from "
            "the source. In water shallower than about half the nearest offset, that includes the "
            "seabed's reflection: check the picture, and consider prepare.remove_direct = false."
        )
    bench.update(lambda shot: replace(shot, traces=subtract_direct(pressure, shot)))
    if sample[0].vertical is not None:
        blank = replace(blank, vertical=True)
        vertical = fit_direct(blank, list(map(_vertical_of, sample)), pressure.ringing_s)
        if vertical is None:
            monitor.warn("The vertical velocity shows no direct wave, so none was removed from it")
        else:
            bench.update(
                lambda shot: replace(shot, vertical=subtract_direct(vertical, _vertical_of(shot)))
            )
    bench.picture("Direct wave removed")
    return pressure


def _vertical_of(shot: Shot) -> Shot:
    assert shot.vertical is not None
    return replace(shot, traces=shot.vertical)


def check_sampling(time: TimeAxis, settings: PrepareSettings) -> None:
    """Refuse a band that the input or the output cannot carry."""
    if time.samples < FEWEST_SAMPLES:
        raise InputError(f"Traces of {time.samples} samples are too short to prepare.")
    nyquist = min(time.nyquist, 0.5 / (settings.interval_s or time.interval))
    if settings.band_hz and settings.band_hz[1] > nyquist:
        raise InputError(
            f"prepare.band_hz reaches {settings.band_hz[1]:g} Hz, past the Nyquist frequency of "
            f"{nyquist:g} Hz. Lower it" + ", or prepare.interval_s." * (nyquist < time.nyquist)
        )


def apply_filters(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> None:
    """The √t correction, the band-pass and resampling, where the job asks for them."""
    time, band = bench.time, settings.band_hz
    if bench.point_source:
        velocity, fired = bench.velocity, bench.fired_s
        bench.filter(lambda traces: filters.to_line_source(traces, time, velocity, fired))
        bench.picture("Corrected to a line source")
    if band:
        bench.filter(lambda traces: filters.band_pass(traces, time, band))
        bench.picture(f"Band-passed to {band[0]:g}–{band[1]:g} Hz")
    if settings.interval_s and settings.interval_s != time.interval:
        new = filters.resampled_axis(time, settings.interval_s)
        if not band and new.nyquist < min(2 / period, time.nyquist):
            monitor.warn(
                f"prepare.interval_s cuts off the signal above {new.nyquist:.0f} Hz, "
                f"and its dominant frequency is {1 / period:.0f} Hz"
            )
        matrix = filters.resampler(time, new)
        bench.filter(lambda traces: (matrix @ traces.T).T, new)
        bench.picture(f"Resampled to {1000 * settings.interval_s:g} ms")
