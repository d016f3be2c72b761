"""The sections of an imaging report."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.imaging.shared.result import Image, middle_shot
from mpiseis.report import figures
from mpiseis.report.page import Part, Section
from mpiseis.report.viewer import Axis, Viewer, abreast, across_gathers
from mpiseis.survey import Array, Grid, Line
from mpiseis.velocity.gathers.result import RANGES, Gathers

SHOWN = 32  # image gathers at most: a screen then gives each angle two pixels
RIPPLE = 0.25  # of a wavelength: a Gaussian this wide keeps 1% of what that wavelength images


def image_sections(result: Image, line: Line, wavelet: bool = True) -> list[Part]:
    grid, velocity = result.background.grid, {"": result.background.velocity}
    axes = Axis("x, m", grid.x), Axis("depth, m", grid.z)
    sections: list[Part] = [
        Viewer(
            "Image",
            "The squared-slowness perturbation that reflects as the earth does at normal "
            "incidence. An increase in impedance is white over black. Here a gain evens it out "
            "with depth; the files hold true amplitudes.",
            lambda: {"image": result.image},
            *axes,
        )
    ]
    if len(result.contrasts) > 1:
        parts = {"δv/v": result.velocity_contrast, "δρ/ρ": result.density_contrast}
        sections.append(
            Viewer(
                "Velocity and density",
                "Only wide angles tell these apart, so their sum, the image, is far surer than "
                "either. They share one gain, and are shown without the slow ripple that a hard "
                "seabed leaves in them.",
                lambda: {name: _sharp(values, result) for name, values in parts.items()},
                *axes,
            )
        )
    draw = partial(figures.sections, velocity, grid, "m/s", signed=False)
    sections.append(Section("Background", "The velocity in which the image was made.", draw))
    caption = "In the data's units, with no normalising."
    if wavelet:
        draw = partial(figures.wavelets, {"wavelet": result.wavelet}, result.band[1])
        sections.append(Section("Wavelet", caption, draw))
    if result.strengths is not None:
        strengths = {"strength": (line.geometry.source_x, result.strengths)}
        sections.append(
            Section(
                "Shot strengths",
                "They average 1.",
                partial(figures.curves, strengths, "source x, m", "strength"),
            )
        )
    if len(result.history):
        caption = "Each dot ends a draw; the residual jumps where a new one begins."
        sections.append(
            Section(
                "Convergence of the image", caption, partial(figures.convergence, result.history)
            )
        )
    if fit := result.fit:
        shown = {
            "recorded": fit.observed,
            "predicted": fit.modelled,
            "difference": fit.observed - fit.modelled,
        }
        near = line.spread.of_shot(middle_shot(line.geometry))
        x = line.geometry.receiver_x[near]
        panels = [(title, x, line.time, traces[near]) for title, traces in shown.items()]
        caption = f"The shot at x = {fit.source_x:g} m, within the band. Wide angles weigh little."
        sections.append(Section("Data fit", caption, partial(figures.gathers, panels)))
    return sections


def _sharp(section: Array, result: Image) -> Array:
    """Less what changes more slowly with depth than the middle of the band resolves."""
    wavelength = float(result.background.velocity.min()) / np.mean(result.band)
    width = RIPPLE * wavelength / result.background.grid.dz
    return section - gaussian_filter1d(section, width, axis=0)


def gathers_sections(gathers: Gathers, grid: Grid) -> list[Part]:
    every = -(-len(gathers.x) // SHOWN)
    shown, depth = abreast(list(gathers.image[every // 2 :: every])), Axis("depth, m", grid.z)
    ranges = ", ".join(f"{name} {low} to {high}°" for name, (low, high) in RANGES.items())
    return [
        Viewer(
            "Image gathers",
            f"The primaries, migrated for angles from 0 on the left to {gathers.angle[-1]:.0f}° on "
            "the right of each gather. Events curve up where the velocity above is too slow, and "
            "down where it is too fast. Angles that the cable did not reach are empty.",
            lambda: {"gathers": shown},
            across_gathers("x, m", gathers.x[every // 2 :: every], shown.shape[1]),
            depth,
        ),
        Section(
            "Residual moveout",
            "How much too fast the rock above each point seems, by the curve of its events. The "
            "map fades to grey where no clear event tells.",
            partial(figures.errors, gathers.x, gathers.depth, gathers.velocity_error, gathers.sure),
        ),
        Viewer(
            "Angle stacks",
            f"The means over ranges of angle, on one scale: {ranges}.",
            lambda: dict(zip(RANGES, gathers.stacks, strict=True)),
            Axis("x, m", grid.x),
            depth,
            wipe=True,
            scale_of=gathers.stacks.mean(axis=0),
        ),
    ]
