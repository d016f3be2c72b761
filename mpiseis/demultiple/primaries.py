"""From a line to its primaries, multiples, Green's function and wavelet, by the chosen method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mpiseis.common.brief import brief
from mpiseis.common.errors import InputError
from mpiseis.demultiple.antialias import Antialias, antialiased
from mpiseis.demultiple.complete import completed
from mpiseis.demultiple.finishing import (
    WORTH_MATCHING,
    denoise,
    local_match,
    match_locally,
    mute_before_first_multiple,
    poor_share,
)
from mpiseis.demultiple.layout import regularly_undersampled, unfit
from mpiseis.demultiple.original import original_epsi
from mpiseis.demultiple.plan import epsi_plan
from mpiseis.demultiple.robust import Estimate, robust_epsi
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.srme import srme
from mpiseis.demultiple.steep import steep_multiples
from mpiseis.demultiple.timing import Timing
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor, Relay
from mpiseis.signal.spectrum import warn_of_aliasing
from mpiseis.signal.summary import DataSummary
from mpiseis.source.fill import can_fill, gap_filled, near_gap
from mpiseis.survey import Array, Geometry, Line, Wavelet
from mpiseis.survey.sea import Sea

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
    warnings
        What the API warned of, on the way to this result.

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
    warnings: tuple[str, ...] = ()

    __repr__ = brief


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
    look: DataSummary | None = None,
    first: Wavelet | None = None,
) -> Primaries:
    """One of the papers' methods, with the gap filled before it and the multiples finished after.

    Robust EPSI starts from a `first` wavelet, if one is known.
    """
    geometry = line.geometry
    check_geometry(geometry, monitor)
    if settings.method == "water-layer":
        raise InputError(
            'epsi.method = "water-layer" finds no wavelet and no G. Use it with `run`.'
        )
    timing = Timing.of(line, settings, look or DataSummary.at(line, comm))
    highest = (settings.band_hz or timing.spectrum.band())[1]
    warn_of_aliasing(geometry, highest, monitor, timing.sea.velocity)
    monitor.begin(partial(epsi_plan, geometry, line.time, timing.band, settings, line.store))
    given = line.banded()
    filters = Antialias.of(line, timing, settings.completes) if settings.antialias else None

    def set_up(data: Line, timing: Timing) -> Setup:
        data = antialiased(data, filters) if filters else data
        return Setup.of(data, timing, settings, comm)

    filling, filled = _filling(geometry, timing, settings), given
    if geometry.coverage < 1:
        how = filling or settings.treatment(geometry)[0]
        monitor.note(f"{1 - geometry.coverage:.1%} of the traces are missing; gaps = {how}.")
    if filling:
        filled = gap_filled(given, timing.sea, timing.delay, timing.band[1], comm, monitor)
    setup = set_up(filled, timing)
    monitor.note(setup.summary())
    start = setup.samples(first) if first else None
    if filling == "radon-start":
        monitor, timing, filled = Relay(monitor), setup.timing, given
        with line.store.recycling():
            robust_epsi(
                setup, settings, monitor, start, min(START_ITERATIONS, settings.iterations // 2)
            )
        del setup  # before the next takes as much memory
        setup = set_up(given, timing)

    with line.store.recycling():
        if settings.method == "srme":
            found, multiples = srme(setup, settings, monitor)
        elif settings.method == "original":
            found = original_epsi(setup, settings, monitor)
            multiples = predicted(setup, found, found.green)
        else:
            found = robust_epsi(setup, settings, monitor, start)
            found, multiples = _finished(
                setup, filled if filters else None, found, settings, monitor
            )
        if settings.mute_s is None:
            mute_before_first_multiple(multiples, given, setup.timing)
        fields = _fields(setup, given, filled, found, multiples)
    primaries, multiples, direct, fill, green = map(line.relaid, fields)
    return Primaries(
        primaries,
        multiples,
        direct,
        fill,
        green,
        wavelet=setup.wavelet(found.source),
        band=setup.timing.band,
        history=found.history,
        stopped=found.stopped,
    )


def may_start_on_fill(geometry: Geometry, settings: EpsiSettings) -> bool:
    return can_fill(geometry) and settings.robust and settings.gaps in ("auto", "radon-start")


def fill_can_stand(geometry: Geometry, sea: Sea) -> bool:
    """Whether the near gap is narrow enough for its fill to be fitted as data."""
    return bool(near_gap(geometry) * geometry.spacing <= WIDEST_FILL * np.median(sea.depths))


def _filling(geometry: Geometry, timing: Timing, settings: EpsiSettings) -> str | None:
    """Whether a Radon fill of the near gap is to stand, to be the start, or not to be made."""
    if may_start_on_fill(geometry, settings):
        stands = fill_can_stand(geometry, timing.sea) and settings.gaps == "auto"
        return "radon" if stands else "radon-start"
    asked = settings.gaps in ("radon", "radon-start")
    usual = settings.gaps == "auto" and settings.method == "srme"
    return "radon" if can_fill(geometry) and (asked or usual) else None


def predicted(setup: Setup, found: Estimate, green: Array, steep: Array | None = None) -> Array:
    """−G·P in the input's units, with the multiples of any `steep` waves, which it overwrites."""

    def bounced(f: int) -> Array:
        upgoing = setup.upgoing[f] if found.gap is None else setup.upgoing[f] + found.gap[f]
        return (0 if steep is None else steep[f]) - setup.series.product(upgoing, green[f])

    return setup.fields.traces(setup.fields.each(bounced, out=steep))


def _finished(
    setup: Setup, whole: Line | None, found: Estimate, settings: EpsiSettings, monitor: Monitor
) -> tuple[Estimate, Array]:
    """Robust EPSI's multiples, after the steps that we add to it.

    `whole` is the setup's line with its steep waves, if any were taken out of that.
    """
    fields, green, steep, line = setup.fields, found.green, None, setup.fields.line
    if completes := settings.complete and len(found.history):
        monitor.step("Completing the multiples", 0, 1)
        found, green = completed(setup, found)
        if whole:
            steep, line = steep_multiples(setup, whole, found.source, green), whole
    multiples = predicted(setup, found, green, steep)
    if settings.denoise:
        own = [np.vdot(matrix, matrix).real / len(matrix) for matrix in line.store.rows(green)]
        gain, every = (
            fields.fourier.allgather(np.array(own, float)),
            np.ones(line.spread.shape, bool),
        )
        denoise(multiples, line, every, setup.timing, fields.fourier.hz, gain)
    match = local_match(line, setup.timing)
    if (
        settings.local_match
        and (poor := poor_share(multiples, line, line.recorded, match, fields.space.comm))
        > WORTH_MATCHING
    ):
        monitor.note(f"A local match improves {poor:.0%} of the multiples, so it is applied.")
        match_locally(multiples, line, line.recorded, match)
    if completes:
        monitor.step("Completing the multiples", 1, 1)
    return found, multiples


def _fields(
    setup: Setup, line: Line, data: Line, found: Estimate, multiples: Array
) -> tuple[Array, ...]:
    """The arrays of `Primaries`, in order. `data` is the line, perhaps with its near gap filled."""
    store = setup.fields.store
    direct = setup.fields.traces(setup.fields.filtered(setup.source(found.source), found.green))
    green = setup.fields.fourier.to_time(found.green)
    setup.fields.space.scaled(1 / (line.geometry.spacing * line.time.interval), green, out=green)
    primaries, fill = (store.zeros(direct.shape, spill_first=True) for _ in range(2))
    for shots in store.along(direct):
        missing, unknown = (~each.recorded[line.shots][shots] for each in (line, data))
        primaries[shots] = line.traces[shots] - multiples[shots]
        primaries[shots][missing] = direct[shots][missing]
        fill[shots] = data.traces[shots] - line.traces[shots]
        fill[shots][unknown] = direct[shots][unknown] + multiples[shots][unknown]
    return primaries, multiples, direct, fill, green
