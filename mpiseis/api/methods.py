"""The whole chain, its steps up to the primaries, and modelling, on arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from mpi4py import MPI

from mpiseis.api.arrays import checked_picks, checked_q
from mpiseis.api.defaults import SILENT, budgeted
from mpiseis.chain import run as chain
from mpiseis.chain.image_verdict import judged_image
from mpiseis.chain.plan import planned
from mpiseis.chain.request import Request, Target
from mpiseis.chain.result import Processed
from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.epsi.primaries import Primaries, estimate_primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.measure.first_look import FirstLook
from mpiseis.nearfit.fit import Known
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.prepare.pipeline import prepare_line
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Line, Medium, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shots
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.synthetic.simulate import Synthetic, simulate
from mpiseis.velocity.background import Prior, background_of_picks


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
    refine: bool | None = None,
    q: float | None = None,
    signature: Wavelet | None = None,
    signature_ghost: bool | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Processed:
    """Go from recorded shots to primaries on their own traces, stacks and an image.

    This is `prepare`, `epsi` and `image` in turn, with the multiples taken back to the cable.

    Parameters
    ----------
    shots
        This rank's shots as they were recorded, from `shots_of`.
    medium
        The smooth velocity to image in, on every rank. It must span the line.
    picks
        RMS velocities, instead of a medium. With neither, they are picked from the primaries.
    until
        The last step. Stacks are made either way.
    prepare, epsi, image
        The settings of each step.
    water_depth_m
        The seabed's depth; by default found in the medium, or else in the data.
    refine
        Improve the velocity until its image gathers are flat; by default unless there is a medium.
    q
        The rock's quality factor for the image, in place of the medium's own.
    signature
        A far-field signature to remove the multiples with, in any unit and on any clock.
    signature_ghost
        Whether it holds the source's ghost; by default whichever fits the near traces better.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes, warnings and progress. The default is silent, also about warnings.

    Returns
    -------
    Processed
        This rank's primaries and multiples, which `array_of` joins into arrays; and on every rank
        the verdict, the wavelet, the stacks, the image, its gathers and its own verdict.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> found = api.run(shots, until="primaries", epsi=api.EpsiSettings(iterations=10))
    >>> api.array_of(found.primaries, line.traces.shape).shape
    (28, 28, 112)
    """
    if checked_q(q) and medium:
        medium = replace(medium, q=q)
    prior = Prior(medium, checked_picks(picks) if picks is not None else None, water_depth_m, q=q)
    refine = medium is None if refine is None else refine
    if until not in ("image", "primaries"):
        raise InputError(f'until is {until!r}. Give "image" or "primaries".')
    target = None if until == "primaries" else Target(image, solver, refine=refine)
    known = Known(signature=signature, signature_ghost=signature_ghost)
    request = Request(prepare, epsi, known, prior, target)
    plan = planned(budgeted(shots, solver, comm), request, comm, monitor)
    prepared, look = chain.prepare(plan, monitor)
    separated = chain.separate(plan, prepared, look, monitor)
    primaries = chain.subtract(prepared, separated)
    found = chain.judge(plan, prepared, look, separated, primaries, monitor)
    analysis = chain.stack(plan, prepared, look, separated, primaries, monitor)
    q = chain.quality(plan, look, separated, primaries, monitor).q
    found = replace(found, stacks=analysis.stacks, picks=analysis.picked, q=q)
    if not (focused := chain.focus(plan, prepared, look, separated, primaries, analysis, monitor)):
        return found
    assert found.verdict
    imaged = chain.image(plan, prepared, look, separated, focused.background, monitor)
    verdict = judged_image(imaged, focused.gathers, refine, found.verdict)
    return replace(found, image=imaged, gathers=focused.gathers, image_verdict=verdict)


def background(
    line: Line,
    picks: Sequence[VelocityFunction],
    *,
    band_hz: tuple[float, float] | None = None,
    water_depth_m: float | None = None,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Medium:
    """Make a smooth velocity in depth from RMS picks, by a constrained Dix inversion.

    Parameters
    ----------
    line
        This rank's share of the upgoing field. It gives the seabed, and the grid's extent.
    picks
        One or more velocity functions, each at its own x; the same on every rank.
    band_hz
        The lowest and highest frequency that the grid must suit; by default the line's own.
    water_depth_m
        The seabed's depth; by default found in the line.
    comm
        The ranks that call this together.
    monitor
        Receives notes, warnings and progress. The default is silent, also about warnings.

    Returns
    -------
    Medium
        Water down to the seabed, and the picks' interval velocity below; all of it on every rank.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> picks = [api.VelocityFunction(x=350, time=[0.2, 0.8], velocity=[1500, 1900])]
    >>> medium = api.background(made.line, picks)
    >>> round(float(medium.velocity[0].mean()), -2)
    1500.0
    """
    prior = Prior(None, checked_picks(picks), water_depth_m)
    return background_of_picks(line, FirstLook.at(line, comm), prior, band_hz, "image", monitor)


def prepare(
    shots: Shots,
    settings: PrepareSettings = PrepareSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Line:
    """Turn recorded shots into the upgoing pressure at the sea surface, on regular stations.

    Bad traces are mended, the direct wave and the receiver's ghost are removed, and the traces are
    put on stations that are both sources and receivers. The other methods take that form.

    Parameters
    ----------
    shots
        This rank's shots as they were recorded, from `shots_of`.
    settings
        Which steps to take. By default the data and their depths decide.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes, warnings and progress. The default is silent, also about warnings.

    Returns
    -------
    Line
        This rank's block of the stations, in the data's units. Its traces are a band around each
        shot, which `Line.cube` puts on all receivers.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> upgoing = api.prepare(shots)
    >>> upgoing.geometry.spacing, upgoing.cube().shape
    (20.0, (28, 28, 112))
    """
    return prepare_line(budgeted(shots, solver, comm), settings, comm, monitor).line


def model(
    settings: SyntheticSettings = SyntheticSettings(),
    medium: Medium | None = None,
    *,
    banded: bool = False,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Synthetic:
    """Model a synthetic line, with the truths that the other methods should find in it.

    Parameters
    ----------
    settings
        The acquisition, the source and the physics; and the built-in earth, if no medium is given.
    medium
        The true earth, on every rank.
    banded
        Hold only the receivers within `settings.offsets_m` of each shot, as a long line needs.
        Otherwise the traces are (shot, receiver, time).
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes, warnings and progress. The default is silent, also about warnings.

    Returns
    -------
    Synthetic
        This rank's shots of the line; and on every rank the wavelet, the media and the true image.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> made.line.traces.shape, made.background.grid.shape
    ((24, 24, 112), (67, 141))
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
    monitor: Monitor = SILENT,
) -> Primaries:
    """Estimate the primaries and the wavelet from an upgoing line alone.

    At each frequency the data are P = G·(q·I − P): the primaries G·q, and their surface multiples
    −G·P. Robust EPSI (Lin and Herrmann, 2013) finds the sparsest G and the short q that fit that.

    Parameters
    ----------
    line
        This rank's share of the upgoing field, with a shot and a receiver at every station of a
        regular grid, as from `prepare`. Traces may be missing.
    settings
        The method, its treatment of gaps, and when it stops.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes, warnings and progress. The default is silent, also about warnings.

    Returns
    -------
    Primaries
        Arrays for this rank's shots, laid out as the line's traces are; the wavelet on every rank.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> found = api.epsi(made.line, api.EpsiSettings(iterations=10))
    >>> np.allclose(found.primaries + found.multiples, made.line.traces, atol=1e-6)
    True
    """
    return estimate_primaries(budgeted(line, solver, comm), settings, comm, monitor)
