"""The sections of a report on an image, and on the gathers that check its velocity."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.imaging.shared.result import Image, middle_shot
from mpiseis.migration.gathers import RANGES, Gathers
from mpiseis.parallel import Comm, allgather_rows, block
from mpiseis.report import figures
from mpiseis.report.lines import wavelet_section
from mpiseis.report.page import Part, Section
from mpiseis.report.viewer import Axis, Viewer, abreast
from mpiseis.survey import Grid, Line

SHOWN = 32  # image gathers at most: a screen then gives each angle two pixels
RIPPLE = 0.25  # of a wavelength: a Gaussian this wide keeps 1% of what that wavelength images


def image_sections(result: Image, line: Line, wavelet: bool = True) -> list[Part]:
    grid = result.background.grid
    axes = Axis("x, m", grid.x), Axis("depth, m", grid.z)
    caption = (
        "The squared-slowness perturbation that reflects as the earth does at normal incidence. An "
        "increase in impedance is white over black. Here a gain evens it out with depth; the files "
        "hold true amplitudes."
    )
    sections: list[Part] = [
        Viewer("Image", caption, lambda: {"image": result.image}, *axes, split=True)
    ]
    if len(result.contrasts) > 1:
        caption = (
            "Only wide angles tell these apart, so their sum, the image, is far better constrained "
            "than either. They share one gain, and are shown without the long-wavelength ripple "
            "that a hard seabed leaves in them."
        )
        sections.append(
            Viewer("Velocity and density", caption, partial(_contrasts, result), *axes, split=True)
        )
    draw = partial(figures.velocity, result.background)
    sections.append(Section("Background", "The velocity in which the image was made.", draw))
    if wavelet:
        sections.append(wavelet_section(result.wavelet, result.band[1]))
    if result.strengths is not None:
        strengths = {"strength": (line.geometry.source_x, result.strengths)}
        draw = partial(figures.curves, strengths, "source x, m", "strength")
        sections.append(Section("Shot strengths", "They average 1.", draw))
    if len(result.history):
        caption = "Each dot ends a draw; the residual jumps where a new one begins."
        draw = partial(figures.convergence, result.history)
        sections.append(Section("Convergence of the image", caption, draw))
    if fit := result.fit:
        spread = line.spread.of_shot(middle_shot(line.geometry))
        recorded, predicted = fit.observed[spread], fit.modelled[spread]
        shown = {"recorded": recorded, "predicted": predicted, "difference": recorded - predicted}
        x = line.geometry.receiver_x[spread]
        panels = [(title, x, line.time, traces) for title, traces in shown.items()]
        caption = f"The shot at x = {fit.source_x:g} m, within the band. Wide angles weigh little."
        sections.append(Section("Data fit", caption, partial(figures.gathers, panels)))
    return sections


def _contrasts(result: Image) -> dict[str, Array]:
    """Less what changes more slowly with depth than the middle of the band resolves."""
    wavelength = float(result.background.velocity.min()) / np.mean(result.band)
    width = RIPPLE * wavelength / result.background.grid.dz
    both = {"δv/v": result.velocity_contrast, "δρ/ρ": result.density_contrast}
    return {name: each - gaussian_filter1d(each, width, axis=0) for name, each in both.items()}


def gathers_sections(gathers: Gathers, grid: Grid, comm: Comm) -> list[Part]:
    every = -(-len(gathers.x) // SHOWN)
    chosen = slice(every // 2, None, every)
    own = np.arange(len(gathers.x))[block(len(gathers.x), comm)] % every == chosen.start
    shown, x = abreast(list(allgather_rows(gathers.image[own], comm)), gathers.x[chosen])
    depth = Axis("depth, m", grid.z)
    errors = gathers.x, gathers.depth, gathers.velocity_error, gathers.sure
    ranges = ", ".join(f"{name} {low} to {high}°" for name, (low, high) in RANGES.items())
    return [
        Viewer(
            "Image gathers",
            f"The primaries, migrated for angles from 0 on the left to {gathers.angle[-1]:.0f}° on "
            "the right of each gather. Events curve up where the velocity above is too slow, and "
            "down where it is too fast. Angles that the cable did not reach are empty.",
            lambda: {"gathers": shown},
            Axis("x, m", x),
            depth,
        ),
        Section(
            "Residual moveout",
            "How much too fast the velocity above each point is, judged by the curvature of its "
            "events. The map fades to grey where there is no clear event.",
            partial(figures.velocity_errors, *errors),
        ),
        Viewer(
            "Angle stacks",
            f"The means over ranges of angle, on one scale: {ranges}.",
            lambda: dict(zip(RANGES, gathers.stacks, strict=True)),
            Axis("x, m", grid.x),
            depth,
            wipe=True,
            scale_of=gathers.stacks.mean(axis=0),
            split=True,
        ),
    ]
