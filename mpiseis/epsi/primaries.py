"""From a line to its primaries, multiples, Green's function and wavelet, by the chosen method."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.epsi.layout import regularly_undersampled, unfit
from mpiseis.epsi.original import original_epsi
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.robust import robust_epsi
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup
from mpiseis.epsi.srme import srme
from mpiseis.epsi.timing import Timing
from mpiseis.measure.spectrum import warn_of_aliasing
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Geometry, Line, Wavelet


@dataclass(frozen=True, eq=False)
class Primaries:
    """Cubes are this rank's (shot, receiver, time), in the data's units and on their time axis.

    `primaries` is the data less the `multiples`; `direct` is G·q. `fill` is the upgoing field in
    the missing traces, and zero elsewhere; there `primaries` is `direct`. `green` is G, in 1/(m·s),
    from time zero.
    """

    primaries: Array
    multiples: Array
    direct: Array
    fill: Array
    green: Array
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str


def check_geometry(geometry: Geometry, monitor: Monitor) -> None:
    if reason := unfit(geometry):
        raise InputError(
            f"EPSI needs a shot and a receiver at every station of a regular grid, but {reason}. "
            "Run `mpiseis prepare`, and use its upgoing.sgy."
        )
    if regularly_undersampled(geometry):
        monitor.warn(
            "Traces are missing in a regular pattern. That aliases the wavefield, which no "
            "treatment of gaps can mend: interpolate first, with `mpiseis prepare`."
        )


def estimate_primaries(
    line: Line, settings: EpsiSettings, comm: Comm, monitor: Monitor
) -> Primaries:
    check_geometry(line.geometry, monitor)
    timing = Timing.of(line, settings, comm)
    warn_of_aliasing(line.geometry, (settings.band_hz or timing.spectrum.band())[1], monitor)
    if not line.geometry.complete:
        how, _ = settings.treatment(line.geometry)
        monitor.note(
            f"{1 - line.geometry.recorded.mean():.1%} of the traces are missing; gaps = {how}."
        )
    monitor.begin(lambda ranks: epsi_plan(line.geometry, line.time, timing.band, settings, ranks))
    setup, multiples = Setup(line, timing, settings, comm), None
    monitor.note(setup.summary())
    if settings.method == "srme":
        found, matched = srme(setup, settings, monitor)
        multiples = matched[..., setup.lead :] * np.float32(setup.scale)
    else:
        found = (robust_epsi if settings.method == "robust" else original_epsi)(
            setup, settings, monitor
        )

    missing = ~line.geometry.recorded[line.shots]
    if multiples is None:
        multiples = -setup.traces(
            (setup.upgoing if found.gap is None else setup.upgoing + found.gap) @ found.green
        )
    direct = setup.traces(setup.source(found.source) * found.green)
    primaries, fill = line.traces - multiples, np.zeros(direct.shape, "f4")
    primaries[missing], fill[missing] = direct[missing], direct[missing] + multiples[missing]
    green = setup.fourier.to_time(found.green) / np.float32(
        line.geometry.spacing * line.time.interval
    )
    return Primaries(
        primaries,
        multiples,
        direct,
        fill,
        green,
        setup.wavelet(found.source),
        setup.band,
        found.history,
        found.stopped,
    )
