"""The step of `run` between the stacks and the image: the background, and its image gathers."""

from dataclasses import dataclass
from functools import cache

from mpiseis.imaging.shared.windows import Aperture
from mpiseis.parallel.fingerprint import Fingerprint
from mpiseis.parallel.monitor import Monitor, Stage, State
from mpiseis.pipeline import choices, states
from mpiseis.pipeline.image_verdict import of_gathers
from mpiseis.pipeline.plan import Planned
from mpiseis.pipeline.steps import once
from mpiseis.signal.spectrum import Spectrum
from mpiseis.survey import Medium
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.gathers.kirchhoff import Kirchhoff, Recording, deconvolved
from mpiseis.velocity.gathers.layout import Layout
from mpiseis.velocity.gathers.refine import refined
from mpiseis.velocity.gathers.result import Gathers, image_gathers

STAGE = "Image gathers"


@dataclass(frozen=True, eq=False)
class Focused:
    """The `background` to image in, and its `gathers`."""

    background: Medium
    gathers: Gathers


def focused(
    plan: Planned,
    primaries: Shots,
    recording: Recording,
    start: Medium,
    sea: Sea,
    spectrum: Spectrum,
    source: Fingerprint,
    monitor: Monitor,
) -> Focused:
    """From the `start`, which is refined if the plan says so. `source` is what both are made of."""
    target, preparation, comm = plan.request.target, plan.preparation, plan.comm
    assert target

    @cache
    def migration() -> Kirchhoff:
        band = choices.with_band(target.settings, spectrum, preparation, Monitor()).band_hz
        assert band
        hz = min(spectrum.dominant_hz, band[1]), band[1]
        aperture = Aperture.of(
            preparation.geometry, start.grid.z[-1], sea.velocity / hz[0], target.solver.aperture_m
        )
        layout = Layout.of(primaries, start.grid, sea, hz, aperture.metres, comm)
        return Kirchhoff(deconvolved(primaries, recording, band), recording.ghosted, layout, comm)

    medium = start
    if target.refine:
        monitor.identify("velocity", Fingerprint(source.marks, "the refined velocity"))
        monitor.enter("velocity")
        medium = refined(start, migration, Stage(monitor, "velocity"))

    def work(monitor: Monitor) -> State:
        monitor.step(STAGE, 0, 1)
        found = image_gathers(medium, migration(), recording.fired_s is not None)
        monitor.step(STAGE, 1, 1)
        return states.of_gathers(found)

    gathers = states.gathers_from(once("gathers", source, monitor, work))
    for concern in of_gathers(gathers, target.refine):
        monitor.warn(str(concern))
    return Focused(medium, gathers)
