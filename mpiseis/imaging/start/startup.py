"""How an imaging run gets its first wavelet, and a fill for its missing traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.demultiple.layout import regularly_undersampled, unfit
from mpiseis.demultiple.plan import epsi_plan
from mpiseis.demultiple.primaries import estimate_primaries
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import Start
from mpiseis.imaging.start.first_wavelet import from_seabed, impulse
from mpiseis.parallel import Comm
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.monitor import Monitor, Stage, State
from mpiseis.signal.summary import DataSummary
from mpiseis.solvers.wavelet_fit import window_times
from mpiseis.survey import Array, Line, Wavelet

QUICK_ITERATIONS = 15  # three Lasso problems settle the wavelet
FILL_ITERATIONS = 40  # a gap takes several more
FEW_MISSING = 0.02  # of the traces: too few to be worth filling
SCALE_UNKNOWN = (
    "Primaries alone fix neither the scale nor the sign of the wavelet, and hardly its phase. The "
    "image is as uncertain: its amplitudes are arbitrary and its reflectors may be shifted."
)


@dataclass(frozen=True, eq=False)
class SourceRequest:
    """What the job says of the source. `table` is where it says so, for messages."""

    table: str
    multiples: bool
    wavelet: Wavelet | None
    estimate: bool | None
    fill: Array | None
    start: str = "auto"
    window: tuple[float, float] | None = None
    short: bool = True


class Startup:
    """Checks a request and settles how to meet it, before any long work.

    `how` is "given" or one of the choices of `image.start`. `quick` is the EPSI to run, if any.
    """

    def __init__(
        self,
        scene: ImagingSetup,
        request: SourceRequest,
        store: Store,
        ranks: int,
        monitor: Monitor,
    ) -> None:
        self._scene, self._request, self._store = scene, request, store
        self.estimate = request.wavelet is None if request.estimate is None else request.estimate
        check_wavelet(request.wavelet, self.estimate, scene)
        window = request.window or (scene.wavelet_window if request.short else None)
        self._short = window is not None
        key = f"{request.table}.wavelet_window_s"
        self._times = window_times(window or scene.widest_window, scene.time, key)

        gappy = scene.geometry.coverage < 1 - FEW_MISSING
        iterations = FILL_ITERATIONS if gappy else QUICK_ITERATIONS
        quick = EpsiSettings(
            iterations=iterations,
            band_hz=scene.band,
            wavelet_window_s=request.window,
            denoise=False,
            local_match=False,
        )
        obstacle = _obstacle_to_epsi(scene, request, quick, store, ranks)
        self.how = _choose(scene, request, obstacle, monitor)
        fills = gappy and request.fill is None and request.start in ("auto", "epsi")
        self.quick = quick if self.how == "epsi" or (fills and not obstacle) else None
        if self.quick:
            monitor.note(f"A quick EPSI of {iterations} iterations comes first.")
        no_multiple = scene.echo is not None and 2 * scene.echo.min() > scene.time.times[-1]
        if self.estimate and (no_multiple or not request.multiples):
            monitor.warn(SCALE_UNKNOWN)
        if request.multiples and regularly_undersampled(scene.geometry, shots=False):
            monitor.warn(
                "Receivers are missing in a regular pattern, which weakens and aliases the areal "
                "source. Interpolate them first, with `mpiseis prepare`."
            )

    @property
    def filled(self) -> bool:
        return self._request.fill is not None or self.quick is not None

    def schedule(self, updates: int, projected: bool = False, strengths: bool = False) -> Schedule:
        trusted, multiples = self.how == "epsi", self._request.multiples
        return Schedule(updates, self.estimate, trusted, multiples, projected, strengths)

    def before(self, plan_for: Callable[[int], Plan]) -> Callable[[int], Plan]:
        """A method's plans, with this start in front of them."""
        scene, quick = self._scene, self.quick
        if quick is None:
            return plan_for
        return lambda ranks: epsi_plan(
            scene.geometry, scene.time, scene.band, quick, self._store, ranks
        ).then(plan_for(ranks))

    def run(
        self, line: Line, look: DataSummary, comm: Comm, monitor: Monitor
    ) -> tuple[Start, Monitor]:
        """The start, and the monitor for the method, whose checkpoints then hold the start too."""
        saved = monitor.restore()
        if saved and "start_time" in saved.shared:
            wavelet = Wavelet(saved.shared["start_time"], saved.shared["start_samples"])
            fill = saved.distributed.get("start_fill", self._request.fill)
        else:
            wavelet, fill = self._find(line, look, comm, Stage(monitor, "quick", "Quick EPSI"))
        fill = None if fill is None else line.relaid(fill)
        start = Start(wavelet, self.how == "epsi", self._times, self._short, fill)
        if start.trusted and self._request.short:  # EPSI's own window is the better placed
            start = replace(start, times=wavelet.time, short=True)
        carried = State(
            {} if fill is None or not self.quick else {"start_fill": fill},
            {"start_time": wavelet.time, "start_samples": wavelet.samples},
        )
        return start, Stage(monitor, "main", carried=carried)

    def _find(
        self, line: Line, look: DataSummary, comm: Comm, monitor: Monitor
    ) -> tuple[Wavelet, Array | None]:
        wavelet, fill = self._request.wavelet or impulse(self._scene), self._request.fill
        if self.how == "zero":
            wavelet = Wavelet(wavelet.time, np.zeros(len(wavelet.time)))
        if self.how == "seabed":
            times = window_times(
                self._request.window or self._scene.wavelet_window or (0, 0), line.time, ""
            )
            wavelet = from_seabed(line, self._scene, times, comm)
        if self.quick:
            found = estimate_primaries(line, self.quick, comm, monitor, look)
            wavelet = found.wavelet if self.how == "epsi" else wavelet
            fill = found.fill if fill is None and line.geometry.coverage < 1 else fill
        return wavelet, fill


def _obstacle_to_epsi(
    scene: ImagingSetup, request: SourceRequest, quick: EpsiSettings, store: Store, ranks: int
) -> str | None:
    if not request.multiples:
        return "multiples are not used"
    if scene.echo is None:
        return "no seabed reflection was found"
    if 2 * scene.echo.min() > scene.time.times[-1]:
        return "the record ends before the first multiple"
    if regularly_undersampled(scene.geometry):
        return "traces are missing in a regular pattern"
    if reason := unfit(scene.geometry):
        return reason
    too_large = (
        epsi_plan(scene.geometry, scene.time, scene.band, quick, store, ranks).least > store.budget
    )
    return "it would not fit in memory" if too_large else None


def _choose(
    scene: ImagingSetup, request: SourceRequest, obstacle: str | None, monitor: Monitor
) -> str:
    if request.wavelet is not None:
        return "given"
    if obstacle and request.start == "epsi":
        raise InputError(f'image.start is "epsi", but {obstacle}. Set it to "auto".')
    if scene.echo is None and request.start == "seabed":
        raise InputError('image.start is "seabed", but none was found. Set it to "auto".')
    if request.start != "auto":
        return request.start
    if not obstacle:
        return "epsi"
    how = "impulse" if scene.echo is None else "seabed"
    first = {"impulse": "an impulse", "seabed": "taken from the seabed's reflection"}[how]
    monitor.warn(
        f"The first wavelet is {first}, not EPSI's, because {obstacle}. "
        "Amplitudes will be less sure."
    )
    return how


def check_wavelet(wavelet: Wavelet | None, estimate: bool, scene: ImagingSetup) -> None:
    if wavelet is None:
        if not estimate:
            raise InputError(
                "wavelet.estimate is false, but there is no wavelet. Set wavelet.path."
            )
        return
    inside = np.abs(wavelet.spectrum(np.linspace(*scene.band, 200))).max()
    if not inside > 1e-3 * np.abs(np.fft.rfft(wavelet.samples)).max() * wavelet.interval:
        raise InputError(
            f"The wavelet has no energy between {scene.band[0]:.0f} and {scene.band[1]:.0f} Hz, "
            "where the data do. Check that its times are in seconds."
        )
