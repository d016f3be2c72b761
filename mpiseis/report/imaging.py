"""The sections of an imaging report."""

from functools import partial

import numpy as np

from mpiseis.imaging.shared.result import Image, middle_shot
from mpiseis.report import figures
from mpiseis.report.page import Section
from mpiseis.survey import Line


def image_sections(result: Image, line: Line, wavelet: bool = True) -> list[Section]:
    medium, grid = result.background, result.background.grid
    sections = [
        Section(
            "Image",
            "The squared-slowness perturbation that reflects as the earth does at normal "
            "incidence. An increase in impedance is white over black.",
            partial(figures.sections, {"": result.image}, grid, "s²/m²"),
        ),
        Section(
            "Background plus image",
            "The velocity that would reflect like this alone, with no change in density.",
            partial(
                figures.sections,
                {"": medium.velocity * np.exp(-result.image / (2 * medium.slowness2))},
                grid,
                "m/s",
                signed=False,
            ),
        ),
    ]
    if len(result.contrasts) > 1:
        parts = {"δv/v": result.velocity_contrast, "δρ/ρ": result.density_contrast}
        caption = (
            "Only wide angles tell these apart, so their sum, the image, is far surer than either."
        )
        sections.append(
            Section(
                "Velocity and density",
                caption,
                partial(figures.sections, parts, grid, "", columns=2),
            )
        )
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
            Section("Convergence", caption, partial(figures.convergence, result.history))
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
