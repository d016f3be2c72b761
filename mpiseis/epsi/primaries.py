"""From a line to its primaries, multiples, Green's function and wavelet, by the chosen method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.epsi.antialias import antialiased
from mpiseis.epsi.layout import regularly_undersampled, unfit
from mpiseis.epsi.multiples import mute_before_first_multiple, solved
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.radon import FITTED_STEPS, near_gap, radon_filled
from mpiseis.epsi.robust import Estimate, robust_epsi
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup
from mpiseis.epsi.timing import Timing
from mpiseis.measure.first_look import FirstLook
from mpiseis.measure.spectrum import warn_of_aliasing
from mpiseis.parallel import Comm
from mpiseis.progress.monitor import Monitor, Relay
from mpiseis.survey import Array, Geometry, Line, Wavelet

# Of the water's depth. Past this, the nearest traces meet the seabed near its critical angle, where
# it reflects far more than in the gap, and a fill from them is too strong to stand.
WIDEST_FILL = 1.25
START_ITERATIONS = 10  # on the filled line: two Lasso problems put the main events into the gap


@dataclass(frozen=True, eq=False)
class Primaries:
    """What `epsi` finds. Arrays are this rank's (shot, slot, time), as the line's traces are.

    Attributes
    ----------
    primaries
        The data less the multiples, in the data's units. In missing traces it is `direct`.
    multiples
        The surface multiples, −G·P.
    direct
        The primaries as they are modelled, G·q.
    fill
        The upgoing field in the missing traces, and zero elsewhere.
    green
        G, in 1/(m·s), from time zero.
    wavelet
        q, on every rank.
    band
        The lowest and highest frequency used, in Hz.
    history
        A row for each iteration, with the fields `subproblem`, `residual` and `norm1`.
    stopped
        Why the solver stopped.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> found = api.epsi(made.line, api.EpsiSettings(iterations=5))
    >>> found.multiples.shape, bool(found.fill.any())
    ((24, 24, 112), False)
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
    monitor.begin(partial(epsi_plan, geometry, line.time, timing.band, settings, line.store))
    given = line.banded(geometry.shape[1] if monitor.former else None)
    settings = settings.as_released() if monitor.former else settings

    filling = _filling(geometry, timing, settings)
    if geometry.coverage < 1:
        how = filling or settings.treatment(geometry)[0]
        monitor.note(f"{1 - geometry.coverage:.1%} of the traces are missing; gaps = {how}.")

    def set_up(data: Line, timing: Timing) -> Setup:
        completing = settings.method == "robust" and settings.complete
        data = antialiased(data, timing, completing) if settings.antialias else data
        return Setup(data, timing, settings, comm, monitor.former)

    filled = radon_filled(given, timing, comm, monitor) if filling else given
    setup = set_up(filled, timing)
    monitor.note(setup.summary())
    if filling == "radon-start":
        monitor, timing, filled = Relay(monitor), setup.timing, given
        with line.store.recycling():
            robust_epsi(setup, settings, monitor, min(START_ITERATIONS, settings.iterations // 2))
        del setup  # before the next takes as much memory
        setup = set_up(given, timing)

    with line.store.recycling():
        found, multiples = solved(setup, filled, settings, monitor)
        if settings.mute_s is None and not monitor.former:
            mute_before_first_multiple(setup, multiples)
        fields = _fields(setup, given, filled, found, multiples)
    return Primaries(
        **{name: line.relaid(values) for name, values in fields.items()},
        wavelet=setup.wavelet(found.source),
        band=setup.band,
        history=found.history,
        stopped=found.stopped,
    )


def _filling(geometry: Geometry, timing: Timing, settings: EpsiSettings) -> str | None:
    """Whether a Radon fill of the near gap is to stand, to be the start, or not to be made."""
    gap, robust = near_gap(geometry), settings.method == "robust"
    if not gap or geometry.reach < gap + FITTED_STEPS[0]:
        return None
    if settings.gaps == "auto" and robust:
        depth = float(np.median(timing.seabed)) * timing.picks.velocity / 2
        return "radon" if gap * geometry.spacing <= WIDEST_FILL * depth else "radon-start"
    if settings.gaps in ("radon", "radon-start"):
        return settings.gaps if robust else "radon"
    return None


def _fields(
    setup: Setup, line: Line, data: Line, found: Estimate, multiples: Array
) -> dict[str, Array]:
    """The arrays of `Primaries`. `data` is the line, perhaps with its near gap filled."""
    store = setup.store
    direct = setup.traces(setup.filtered(setup.source(found.source), found.green))
    green = setup.fourier.to_time(found.green)
    setup.space.scaled(1 / (line.geometry.spacing * line.time.interval), green, out=green)
    primaries, fill = (store.zeros(direct.shape, seldom=True) for _ in range(2))
    for shots in store.along(direct):
        missing, unknown = (~each.recorded[line.shots][shots] for each in (line, data))
        primaries[shots] = line.traces[shots] - multiples[shots]
        primaries[shots][missing] = direct[shots][missing]
        fill[shots] = data.traces[shots] - line.traces[shots]
        fill[shots][unknown] = direct[shots][unknown] + multiples[shots][unknown]
    return {
        "primaries": primaries,
        "multiples": multiples,
        "direct": direct,
        "fill": fill,
        "green": green,
    }
