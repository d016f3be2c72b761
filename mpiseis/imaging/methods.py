"""The three imaging methods from end to end: checks, the plan, the start, and the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.image import least_squares_image
from mpiseis.imaging.frequency.plan import image_plan, rtm_plan
from mpiseis.imaging.frequency.rtm import migrate
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.start.startup import SourceRequest, Startup
from mpiseis.imaging.time.lsrtm import least_squares_rtm, updates
from mpiseis.imaging.time.plan import lsrtm_plan
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.imaging.time.stepper import load_devito
from mpiseis.parallel import Comm
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.monitor import Monitor
from mpiseis.signal.summary import DataSummary
from mpiseis.survey import Array, Line, Medium, Wavelet
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver


def draws_and_plan(
    scene: ImagingSetup,
    schedule: Schedule,
    settings: ImageSettings,
    filled: bool,
    store: Store,
    monitor: Monitor,
) -> tuple[Sampler, Callable[[int], Plan]]:
    """The draws of `image`, and their cost on any number of ranks."""
    sampler = Sampler.choose(scene, len(damped_frequencies(scene)), settings, filled, monitor)
    return sampler, partial(image_plan, scene, sampler, schedule, settings, store)


@dataclass(frozen=True, eq=False)
class Imaging:
    """What any imaging method is given. `look` is the first look at the line, if one was taken."""

    line: Line
    medium: Medium
    wavelet: Wavelet | None
    estimate: bool | None
    fill: Array | None
    water_depth_m: float | None
    solver: SolverSettings
    comm: Comm
    monitor: Monitor
    look: DataSummary | None = None

    def image(self, settings: ImageSettings) -> Image:
        Solver(self.solver).check()
        line, window, short = self.line, settings.wavelet_window_s, settings.short_wavelet
        request = SourceRequest(
            "image", settings.multiples, *self._source, settings.start, window, short
        )
        look, scene, startup = self._set_up(settings.band_hz, request)
        schedule = startup.schedule(
            settings.iterations, settings.wavelet_update == "iteration", settings.shot_strengths
        )
        sampler, plan = draws_and_plan(
            scene, schedule, settings, startup.filled, line.store, self.monitor
        )
        self.monitor.begin(startup.before(plan))
        start, monitor = startup.run(line, look, self.comm, self.monitor)
        return least_squares_image(
            line, scene, start, schedule, sampler, settings, self.comm, monitor
        )

    def rtm(self, settings: RtmSettings) -> Image:
        Solver(self.solver).check()
        request = SourceRequest("rtm", settings.multiples is not False, *self._source)
        look, scene, startup = self._set_up(settings.band_hz, request)
        self.monitor.begin(startup.before(partial(rtm_plan, scene, self.line.store)))
        start, monitor = startup.run(self.line, look, self.comm, self.monitor)
        return migrate(self.line, scene, start, request.multiples, self.comm, monitor)

    def lsrtm(self, settings: LsrtmSettings) -> Image:
        if self.medium.q is not None:
            raise InputError(
                "`lsrtm` cannot absorb. Leave out model.q, or use `image`, which honours it."
            )
        load_devito()
        line, window = self.line, settings.wavelet_window_s
        request = SourceRequest("lsrtm", settings.multiples, *self._source, window=window)
        look, scene, startup = self._set_up(settings.band_hz, request)
        schedule = startup.schedule(updates(line.geometry, settings))
        plan = partial(lsrtm_plan, scene, schedule, settings, line.store)
        self.monitor.begin(startup.before(plan))
        start, monitor = startup.run(line, look, self.comm, self.monitor)
        return least_squares_rtm(line, scene, start, schedule, settings, self.comm, monitor)

    @property
    def _source(self) -> tuple[Wavelet | None, bool | None, Array | None]:
        return self.wavelet, self.estimate, self.fill

    def _set_up(
        self, band: tuple[float, float] | None, request: SourceRequest
    ) -> tuple[DataSummary, ImagingSetup, Startup]:
        """Every check of an imaging job, and what it infers."""
        line, medium = self.line, self.medium
        look = self.look or DataSummary.at(line, self.comm, medium.water_velocity)
        scene = ImagingSetup.of(
            line.geometry, line.time, look, medium, band, request.table,
            self.water_depth_m, self.solver, line.signature.ringing_s,
        )  # fmt: skip
        scene.announce(request.multiples, self.monitor)
        return look, scene, Startup(scene, request, line.store, self.comm.size, self.monitor)
