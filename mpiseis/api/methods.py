"""The methods. Each is collective, and keeps within `solver.memory_gb` on every rank."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeVar

from mpi4py import MPI

from mpiseis.api.arrays import checked_picks
from mpiseis.chain.run import Chain, Processed, Target
from mpiseis.common.store import Store
from mpiseis.epsi.primaries import Primaries, estimate_primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.methods import Imaging
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.measure.first_look import FirstLook
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.prepare.pipeline import prepare_line
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line, Medium, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shots
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.synthetic.simulate import Synthetic, simulate
from mpiseis.velocity.background import Prior, background_of_picks

_SILENT = Monitor()
Data = TypeVar("Data", Line, Shots)


def run(
    shots: Shots,
    medium: Medium | None = None,
    *,
    picks: Sequence[VelocityFunction] | None = None,
    until: Literal["image", "primaries"] = "image",
    prepare: PrepareSettings = PrepareSettings(),
    epsi: EpsiSettings = EpsiSettings(),
    image: ImageSettings = ImageSettings(),
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Processed:
    """From recorded shots to primaries and multiples on their own traces, stacks and an image.

    The velocity is a `medium`, or RMS `picks`, or is picked here. `array_of` turns the result's
    shots back into arrays.
    """
    prior = Prior(medium, checked_picks(picks) if picks is not None else None, water_depth_m)
    target = None if until == "primaries" else Target(image, solver)
    chain = Chain(_budgeted(shots, solver, comm), prepare, epsi, prior, None, target, comm, monitor)
    found, analysis = chain.primaries(), chain.analysis
    return replace(found, stacks=analysis.stacks, picks=analysis.picked, image=chain.image())


def background(
    line: Line,
    picks: Sequence[VelocityFunction],
    *,
    band_hz: tuple[float, float] | None = None,
    water_depth_m: float | None = None,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Medium:
    """A smooth velocity in depth from RMS picks, under the seabed that an upgoing line shows.

    Its grid suits the band, which by default is the line's own. Every rank gets all of it.
    """
    prior = Prior(None, checked_picks(picks), water_depth_m)
    return background_of_picks(line, FirstLook.at(line, comm), prior, band_hz, "image", monitor)


def prepare(
    shots: Shots,
    settings: PrepareSettings = PrepareSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Line:
    """The upgoing pressure at the sea surface, on regular stations, as the other methods take it.

    Its traces are a band around each shot; `Line.cube` puts them on all receivers.
    """
    return prepare_line(_budgeted(shots, solver, comm), settings, comm, monitor).line


def model(
    settings: SyntheticSettings = SyntheticSettings(),
    medium: Medium | None = None,
    *,
    banded: bool = False,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Synthetic:
    """Model a line over a true medium, or over the built-in one that the settings name.

    The traces are a (shot, receiver, time) cube or, if `banded`, only those within `offsets_m`.
    """
    store = Store(memory_budget(solver.memory_gb, comm))
    made = simulate(settings, medium, solver, store, comm, monitor)
    return made if banded else replace(made, line=replace(made.line, traces=made.line.cube()))


def epsi(
    line: Line,
    settings: EpsiSettings = EpsiSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Primaries:
    """Estimate the primaries and the wavelet from an upgoing line alone."""
    return estimate_primaries(_budgeted(line, solver, comm), settings, comm, monitor)


def image(
    line: Line,
    medium: Medium,
    settings: ImageSettings = ImageSettings(),
    *,
    wavelet: Wavelet | None = None,
    estimate: bool | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """Invert an upgoing line for the image and, unless it is given, the wavelet.

    With `estimate`, a given wavelet is the first guess. `fill` is `Primaries.fill`.
    """
    line = _budgeted(line, solver, comm)
    job = Imaging(line, medium, wavelet, estimate, fill, water_depth_m, solver, comm, monitor)
    return job.image(settings)


def rtm(
    line: Line,
    medium: Medium,
    settings: RtmSettings = RtmSettings(),
    *,
    wavelet: Wavelet | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """Migrate all the data once. Without a wavelet, it uses the one that `image` starts from."""
    line = _budgeted(line, solver, comm)
    job = Imaging(line, medium, wavelet, None, fill, water_depth_m, solver, comm, monitor)
    return job.rtm(settings)


def lsrtm(
    line: Line,
    medium: Medium,
    settings: LsrtmSettings = LsrtmSettings(),
    *,
    wavelet: Wavelet | None = None,
    estimate: bool | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """As `image`, but by time stepping and linearized Bregman."""
    line = _budgeted(line, solver, comm)
    job = Imaging(line, medium, wavelet, estimate, fill, water_depth_m, solver, comm, monitor)
    return job.lsrtm(settings)


def _budgeted(data: Data, solver: SolverSettings, comm: Comm) -> Data:
    """The data with a store of the budget that the settings give. A command's has that already."""
    budget = memory_budget(solver.memory_gb, comm)
    return data if data.store.budget == budget else replace(data, store=Store(budget))
