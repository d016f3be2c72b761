"""The whole chain on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from mpi4py import MPI

from mpiseis.api.arrays import velocity_input
from mpiseis.api.calls import Call, checksum_of_line
from mpiseis.common import SILENT, Array, Finding, InputError, Monitor, WithFindings, brief, doubt
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.settings import ImageSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import Gathers
from mpiseis.parallel import Comm, on_each
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.request import Request, WaveletInput
from mpiseis.pipeline.steps import (
    absorption,
    begin_run,
    image_and_verdict,
    primaries_verdict,
    seabed_of,
)
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.qc.verdict import Verdict
from mpiseis.source.result import NearFit
from mpiseis.survey import Line, Medium, Sea, Shots, VelocityFunction, Wavelet
from mpiseis.velocity.stack import Stacks
from mpiseis.wave.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class Processed(WithFindings):
    """What `run` finds. Shots are this rank's; all else is the same on every rank.

    Attributes
    ----------
    primaries
        The input less its surface multiples and direct wave, on its own traces and in its units.
    multiples
        The surface multiples as the cable recorded them, likewise.
    wavelet, band, history, stopped
        As in `Primaries`. Only the papers' methods have a history.
    stacks
        Those of the input, the primaries and the multiples.
    picks
        The stacking velocities that the run picked, if it was given none.
    image
        None if the run ended with the primaries.
    verdict
        How far the primaries can be trusted, and why. Printing it gives the log's last lines.
    sea, fit
        The seabed along the line; and the whole model of the near traces, if the cable allowed one.
    gathers, image_verdict
        With an image: the image gathers of its background, and how far it can be trusted.
    q
        The rock's quality factor, if it could be measured on the primaries' spectra.
    findings, warnings
        The findings that led to this result, and the texts of the warnings among them.
    """

    primaries: Shots
    multiples: Shots
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    stacks: Stacks
    picks: Sequence[VelocityFunction] | None
    verdict: Verdict
    sea: Sea
    fit: NearFit | None
    q: float | None
    image: Image | None = None
    gathers: Gathers | None = None
    image_verdict: Verdict | None = None
    findings: tuple[Finding, ...] = ()

    __repr__ = brief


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

    These are the steps of `mpiseis run`.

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
        The rock's quality factor for the image, in place of the medium's own, or 0 for none. By
        default it is measured, or else typical.
    signature
        A far-field signature to remove the multiples with, in any unit and on any clock.
    signature_ghost
        Whether it holds the source's ghost; by default whichever fits the near traces better.
    upgoing_filter
        A step of your own after `prepare`. It takes this rank's share of the upgoing `Line`, and
        returns new traces for it. The multiples are predicted from those, and the image is made of
        them. The multiples are still subtracted from the shots as they were recorded.
    solver
        The wave-equation solver, and each rank's memory. What exceeds that goes to scratch files.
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
    >>> found = api.run(shots, until="primaries")
    >>> api.array_of(found.primaries, line.traces.shape).shape
    (28, 28, 112)
    """
    if until not in ("image", "primaries"):
        raise InputError(f'until is {until!r}. Give "image" or "primaries".')
    model = velocity_input(medium, water_depth_m, picks, q, refine)
    wavelet = WaveletInput(signature=signature, signature_ghost=signature_ghost)
    request = Request(prepare, epsi, image, solver=solver, model=model, wavelet=wavelet)
    call = Call(monitor, comm, (*shots.findings, *model.findings))
    chain = call.chain_of_shots(shots, request)
    begin_run(chain, imaged=until == "image")
    if upgoing_filter:
        line = _filtered(chain[to_primaries.take_line], upgoing_filter, comm)
        chain.give("line", line, {"the filtered upgoing field": checksum_of_line(line, comm)})
    found = _processed(chain, shots)
    if until == "image":
        imaged, gathers, verdict = image_and_verdict(chain, found.verdict)
        imaged, gathers = imaged.whole(comm), gathers.whole(comm)
        found = replace(found, image=imaged, gathers=gathers, image_verdict=verdict)
    for each in found.verdict, found.image_verdict:
        if each and each.grade != "good":
            call.report(doubt("verdict", str(each), failed=each.grade == "failed"))
    return call.carrying(found)


def _filtered(line: Line, own: Callable[[Line], Array], comm: Comm) -> Line:
    def traces() -> Array:
        result = np.asarray(own(replace(line, traces=line.traces.copy())))
        if result.shape != line.traces.shape or not np.isfinite(result).all():
            raise InputError(
                f"upgoing_filter must return finite traces of the line's shape, "
                f"{line.traces.shape}, but it returned the shape {result.shape}."
            )
        return np.asarray(result * line.recorded[line.shots, :, None], "f4")

    return replace(line, traces=on_each(traces, comm))


def _processed(chain: Chain, given: Shots) -> Processed:
    """Run the chain as far as the stacks, and gather its results."""
    verdict = primaries_verdict(chain)
    found, analysis = chain[to_primaries.find_multiples], chain[to_primaries.stack_line]
    primaries, multiples = chain[to_primaries.subtract_multiples].as_fired()
    return Processed(
        replace(primaries, origin=given.origin),
        replace(multiples, origin=given.origin),
        found.wavelet,
        found.band,
        found.history,
        found.stopped,
        analysis.stacks.whole(chain.comm),
        analysis.picked,
        verdict,
        seabed_of(chain),
        chain[to_primaries.make_upgoing].fit,
        absorption(chain, verdict).q,
    )
