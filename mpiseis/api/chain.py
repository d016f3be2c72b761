"""The whole chain on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from mpi4py import MPI

from mpiseis.api.arrays import checked_picks, checked_q
from mpiseis.api.calls import SILENT, Call, budgeted
from mpiseis.common.errors import InputError
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.pipeline import run as chain
from mpiseis.pipeline.image_verdict import judged_image
from mpiseis.pipeline.plan import Planned, planned
from mpiseis.pipeline.request import Request, Target
from mpiseis.pipeline.result import Processed
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.source.fit import FitConstraints
from mpiseis.survey import Array, Line, Medium, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import VelocityInput
from mpiseis.wave.settings import SolverSettings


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
    upgoing_filter: Callable[[Line], Array] | None = None,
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
    upgoing_filter
        A step of your own after `prepare`. It takes this rank's share of the upgoing `Line`, and
        returns new traces for it. The multiples are predicted from those, and the image is made of
        them. The multiples are still subtracted from the shots as they were recorded.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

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
    prior = VelocityInput(
        medium, checked_picks(picks) if picks is not None else None, water_depth_m, q=q
    )
    refine = medium is None if refine is None else refine
    if until not in ("image", "primaries"):
        raise InputError(f'until is {until!r}. Give "image" or "primaries".')
    target = None if until == "primaries" else Target(image, solver, refine=refine)
    known = FitConstraints(signature=signature, signature_ghost=signature_ghost)
    cdps = shots.origin.navigation.cdps if shots.origin else None
    request = Request(prepare, epsi, known, prior, target, cdps)
    call = Call(monitor, comm, shots.warnings)
    plan = planned(budgeted(shots, solver, comm), request, comm, call)
    found = _chain(plan, upgoing_filter, call)
    for verdict in found.verdict, found.image_verdict:
        if verdict and verdict.grade != "good":
            call.warn(str(verdict))
    primaries, multiples = (
        replace(s, origin=shots.origin) for s in (found.primaries, found.multiples)
    )
    return call.carrying(replace(found, primaries=primaries, multiples=multiples))


def _chain(plan: Planned, own: Callable[[Line], Array] | None, monitor: Monitor) -> Processed:
    prepared, look = chain.prepare(plan, monitor)
    if own:
        plan, prepared = chain.filtered(plan, prepared, own)
    separated = chain.separate(plan, prepared, look, monitor)
    primaries = chain.subtract(prepared, separated)
    found = chain.judge(plan, prepared, look, separated, primaries, monitor)
    analysis = chain.stack(plan, prepared, look, separated, primaries, monitor)
    assert found.verdict
    q = chain.quality(plan, look, separated, primaries, found.verdict, monitor).q
    found = replace(found, stacks=analysis.stacks, picks=analysis.picked, q=q)
    if not (focused := chain.focus(plan, prepared, look, separated, primaries, analysis, monitor)):
        return found
    assert found.verdict and plan.request.target
    imaged = chain.image(plan, prepared, look, separated, focused.background, monitor)
    verdict = judged_image(imaged, focused.gathers, plan.request.target.refine, found.verdict)
    return replace(found, image=imaged, gathers=focused.gathers, image_verdict=verdict)
