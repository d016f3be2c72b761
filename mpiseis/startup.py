"""How an imaging run gets its first wavelet and the fill of its gaps: as given, or by a quick EPSI."""

from dataclasses import dataclass

import numpy as np

from mpiseis.epsi.layout import unfit
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.primaries import estimate_primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.errors import InputError
from mpiseis.migration.scene import Scene
from mpiseis.migration.source import Start
from mpiseis.monitor import Monitor, Preliminary
from mpiseis.parallel import Comm
from mpiseis.plan import Plan
from mpiseis.survey import Array, Line, Wavelet

QUICK_ITERATIONS = 15  # three Lasso problems settle the wavelet
FILL_ITERATIONS = 40  # a gap takes several
FEW_MISSING = 0.02  # of the traces: too few to be worth filling
SCALE_UNKNOWN = (
    "Primaries alone fix neither the scale nor the sign of the wavelet, and hardly its phase. The "
    "image is as uncertain: its amplitudes are arbitrary and its reflectors may be shifted."
)


@dataclass(frozen=True, eq=False)
class Startup:
    """`how` is "given", "epsi", "zero" or "impulse"; `quick` is the EPSI to run first, if any."""

    scene: Scene
    how: str
    wavelet: Wavelet | None
    estimate: bool
    fill: Array | None
    quick: EpsiSettings | None

    @classmethod
    def choose(
        cls,
        scene: Scene,
        wanted: str,
        multiples: bool,
        wavelet: Wavelet | None,
        estimate: bool | None,
        fill: Array | None,
        window: tuple[float, float] | None,
        monitor: Monitor,
    ) -> "Startup":
        estimate = wavelet is None if estimate is None else estimate
        if wavelet is None and not estimate:
            raise InputError(
                "wavelet.estimate is false, but there is no wavelet. Set wavelet.path."
            )
        if wavelet is not None:
            _check_band(wavelet, scene)
        obstacle = unfit(scene.geometry) or (
            None if scene.window else "no seabed reflection was found"
        )
        if wanted == "epsi" and obstacle and wavelet is None:
            raise InputError(
                f'image.start is "epsi", but {obstacle}. Use "auto", or run `mpiseis prepare`.'
            )
        how = (
            wanted
            if wanted != "auto"
            else "impulse"
            if not multiples
            else "zero"
            if obstacle
            else "epsi"
        )
        if wavelet is not None:
            how = "given"
        elif wanted == "auto" and how == "zero":
            monitor.warn(
                f"The wavelet starts from zero, not from EPSI, because {obstacle}. Amplitudes will be less sure."
            )
        if estimate and not multiples:
            monitor.warn(SCALE_UNKNOWN)

        quick, missing = None, 1 - scene.geometry.recorded.mean()
        fills = (
            multiples
            and wanted in ("auto", "epsi")
            and not obstacle
            and fill is None
            and missing > FEW_MISSING
        )
        if how == "epsi" or fills:
            iterations = FILL_ITERATIONS if missing > FEW_MISSING else QUICK_ITERATIONS
            quick = EpsiSettings(iterations=iterations, band_hz=scene.band, wavelet_window_s=window)
            gives = " and ".join(
                ["the first wavelet"] * (how == "epsi") + ["the missing traces"] * bool(missing)
            )
            monitor.note(f"{iterations} iterations of EPSI estimate {gives}.")
        return cls(scene, how, wavelet, estimate, fill, quick)

    @property
    def filled(self) -> bool:
        return self.fill is not None or self.quick is not None

    def before(self, plan: Plan, ranks: int) -> Plan:
        """The plan with this start in front of it."""
        scene = self.scene
        return (
            epsi_plan(scene.geometry, scene.time, scene.band, self.quick, ranks).then(plan)
            if self.quick
            else plan
        )

    def run(self, line: Line, comm: Comm, monitor: Monitor) -> Start:
        wavelet, fill = self.wavelet or self.scene.impulse(), self.fill
        if self.how == "zero":
            wavelet = Wavelet(wavelet.time, np.zeros(len(wavelet.time)))
        if self.quick:
            found = estimate_primaries(line, self.quick, comm, Preliminary(monitor, "Quick EPSI"))
            wavelet = found.wavelet if self.how == "epsi" else wavelet
            fill = found.fill if fill is None and not line.geometry.complete else fill
        return Start(wavelet, self.estimate, self.how == "epsi", fill)


def _check_band(wavelet: Wavelet, scene: Scene) -> None:
    inside = np.abs(wavelet.spectrum(np.linspace(*scene.band, 200))).max()
    if not inside > 1e-3 * np.abs(np.fft.rfft(wavelet.samples)).max() * wavelet.interval:
        raise InputError(
            f"The wavelet has no energy between {scene.band[0]:.0f} and {scene.band[1]:.0f} Hz, where "
            "the data do. Check that its times are in seconds."
        )
