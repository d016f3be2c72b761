"""From a line to its primaries, multiples, Green's function and wavelet, by the chosen method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.epsi.layout import regularly_undersampled, unfit
from mpiseis.epsi.original import original_epsi
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.robust import Estimate, robust_epsi
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup, padded_axis
from mpiseis.epsi.srme import srme
from mpiseis.epsi.timing import Timing
from mpiseis.measure.first_look import FirstLook
from mpiseis.measure.spectrum import warn_of_aliasing
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Carrying, Monitor, State
from mpiseis.survey import Array, Geometry, Line, Wavelet
from mpiseis.transforms.fourier import padded_length


@dataclass(frozen=True, eq=False)
class Primaries:
    """Arrays are this rank's shots, laid out as the line's traces are, and in their units.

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
    line: Line,
    settings: EpsiSettings,
    comm: Comm,
    monitor: Monitor,
    look: FirstLook | None = None,
) -> Primaries:
    geometry = line.geometry
    check_geometry(geometry, monitor)
    timing = Timing.of(line, settings, look or FirstLook.at(line, comm))
    warn_of_aliasing(geometry, (settings.band_hz or timing.spectrum.band())[1], monitor)
    if geometry.coverage < 1:
        how, _ = settings.treatment(geometry)
        monitor.note(f"{1 - geometry.coverage:.1%} of the traces are missing; gaps = {how}.")
    monitor.begin(partial(epsi_plan, geometry, line.time, timing.band, settings, line.store))

    width, length = sizes = _sizes(line, monitor.restore())
    monitor = Carrying(monitor, State({}, {"sizes": np.array(sizes)}))
    setup, multiples = Setup(line.banded(width), timing, settings, comm, length), None
    monitor.note(setup.summary())
    if settings.method == "srme":
        found, multiples = srme(setup, settings, monitor)
    else:
        method = robust_epsi if settings.method == "robust" else original_epsi
        found = method(setup, settings, monitor)
    fields = _fields(setup, found, multiples)
    return Primaries(
        **{name: line.relaid(values) for name, values in fields.items()},
        wavelet=setup.wavelet(found.source),
        band=setup.band,
        history=found.history,
        stopped=found.stopped,
    )


def _sizes(line: Line, saved: State | None) -> tuple[int, int]:
    """The band's width and the FFTs' length. A state goes on with those that it was kept with."""
    samples = padded_axis(line.time).samples
    if saved is None:
        return line.geometry.spread().width, padded_length(samples)
    # Checkpoints of version 1 held whole cubes, and had fewer lengths to choose from.
    former = line.geometry.shape[1], padded_length(samples, threes=3)
    width, length = map(int, saved.shared.get("sizes", former))
    return width, length


def _fields(setup: Setup, found: Estimate, multiples: Array | None) -> dict[str, Array]:
    """The arrays of `Primaries`. The multiples are −G·P, unless the method has its own."""
    line, store, product = setup.line, setup.store, setup.series.product

    def bounced(f: int) -> Array:
        upgoing = setup.upgoing[f] if found.gap is None else setup.upgoing[f] + found.gap[f]
        return -product(upgoing, found.green[f])

    multiples = (
        setup.traces(setup.each(bounced)) if multiples is None else setup.unscaled(multiples)
    )
    direct = setup.traces(setup.filtered(setup.source(found.source), found.green))
    green = setup.fourier.to_time(found.green)
    setup.space.scaled(1 / (line.geometry.spacing * line.time.interval), green, out=green)
    primaries, fill = (store.zeros(direct.shape, seldom=True) for _ in range(2))
    for shots in store.along(direct):
        missing = ~line.recorded[line.shots][shots]
        primaries[shots] = line.traces[shots] - multiples[shots]
        primaries[shots][missing] = direct[shots][missing]
        fill[shots][missing] = direct[shots][missing] + multiples[shots][missing]
    return {
        "primaries": primaries,
        "multiples": multiples,
        "direct": direct,
        "fill": fill,
        "green": green,
    }
