"""The sections of a report on an image, and on the gathers that check its velocity."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.imaging.shared.result import Image, middle_shot
from mpiseis.migration.gathers import RANGES, Gathers, reflectivity_of
from mpiseis.parallel import Comm, Share, block
from mpiseis.parallel.stretches import NOWHERE
from mpiseis.qc.places import listed, worded_place
from mpiseis.report.axes import DISTANCE, Axis
from mpiseis.report.lines import convergence_section, gather_viewer, wavelet_section
from mpiseis.report.page import Part, render
from mpiseis.report.pictures import ColourScale, grey_picture, usual_amplitude
from mpiseis.report.plots import Plot, Plots
from mpiseis.report.viewer import Viewer
from mpiseis.signal.traces import derivative
from mpiseis.survey import WATER_VELOCITY, CdpNumbers, Grid, Line, Medium
from mpiseis.velocity.split import SplitMedium

MOST_GATHERS, GATHER_BYTES = 250, 6000  # one for every three pixels of the image, in 2 MB in all
VELOCITY_PIXELS = 400  # down and across, or up to twice as many: a background is smooth
RIPPLE = 0.25  # of a wavelength: a Gaussian this wide keeps 1% of what that wavelength images
CLEAR_EVENT = 0.1  # of `Gathers.sure`, under which the residual moveout is left blank
# These are about equally bright, since the section under them gives the brightness.
VELOCITY_COLOURS = "#6c78c0", "#4c8ea0", "#58926a", "#8e8c50", "#b47a52", "#b86888"
MODEL_COLOURS = "#28206c", "#2070a8", "#38b080", "#f8e850"
VELOCITY_ERROR = ColourScale("velocity error, %", -10, 10, ("#2050b0", "#ffffff", "#c02820"))
TRUE_AMPLITUDES = "A display gain evens out the amplitudes with depth; the files hold true ones."


class AngleGathers(NamedTuple):
    """The reflectivity at the locations `x`, as (x, angle, depth). A rank has those it `holds`."""

    x: Array
    angles: Axis
    values: Array
    holds: slice

    @classmethod
    def of(cls, gathers: Gathers, background: SplitMedium, comm: Comm) -> "AngleGathers":
        """With no more locations than a page has room for."""
        grid, every = background.grid, -(-len(gathers.x) // MOST_GATHERS)
        own = block(len(gathers.x), comm)
        x, holds = gathers.x[::every], slice(-(-own.start // every), -(-own.stop // every))
        velocity = background.velocity_at(grid.z, x[holds]).T[:, None]
        values = reflectivity_of(gathers.image[-own.start % every :: every], velocity, grid.dz)
        return cls(x, Axis("angle, °", gathers.angle), values, holds)

    def usual(self) -> Array:
        """For each depth, of the recorded angles: a gather has more noise than a stack."""
        live = np.maximum(np.count_nonzero(self.values, axis=(0, 1)), 1)
        power = np.einsum("ijk,ijk->k", self.values, self.values, dtype=float) / live
        return usual_amplitude(np.sqrt(power)[:, None])


@dataclass(frozen=True, eq=False)
class ImageViewer(Viewer):
    """An image under the `velocity` on its grid, and beside it any one of the `gathers`."""

    velocity: Array = field(kw_only=True)
    gathers: AngleGathers | None = None

    assets = ("image.js",)

    def joined(self, drawer: int, comm: Comm) -> Self:
        if gathers := self.gathers:
            wanted = slice(0, len(gathers.x)) if comm.rank == drawer else NOWHERE
            values = Share(gathers.values, gathers.holds, axis=0).on(wanted, comm)
            gathers = gathers._replace(values=values, holds=wanted)
        velocity = self._drawn_columns(self.velocity, drawer, comm)
        return replace(super().joined(drawer, comm), velocity=velocity, gathers=gathers)

    def html(self) -> str:
        colours, velocity = velocity_scale(self.velocity), _thinned(self.velocity)
        shown, first = [], 0
        if gathers := self.gathers:
            usual = gathers.usual()
            for x, gather in zip(gathers.x.tolist(), gathers.values, strict=True):
                url = grey_picture(gather.T, usual, GATHER_BYTES)
                shown.append({"x": x, "place": worded_place(x, self.across.cdps), "url": url})
            fold = np.cumsum(np.count_nonzero(gathers.values, axis=(1, 2)))
            first = int(fold.searchsorted(fold[-1] / 2))
        overlay = {"colours": colours, "velocity": colours.picture(velocity)}
        pictures = self.pictures()
        return render(
            "image", viewer=self, pictures=pictures, gathers=shown, first=first, **overlay
        )


def velocity_scale(velocity: Array) -> ColourScale:
    low, high = float(velocity.min()), float(velocity.max())
    return ColourScale("interval velocity, m/s", low, max(high, low + 100), VELOCITY_COLOURS)


def _thinned(velocity: Array) -> Array:
    """At the middles of cells that span the same grid."""
    counts = [size // max(size // VELOCITY_PIXELS, 1) for size in velocity.shape]
    pairs = zip(counts, velocity.shape, strict=True)
    kept = [((np.arange(count) + 0.5) * size / count).astype(int) for count, size in pairs]
    return np.asarray(velocity[np.ix_(*kept)])


def axes_of(grid: Grid, cdps: CdpNumbers | None) -> tuple[Axis, Axis]:
    return Axis.along(grid.x, cdps), Axis("depth, m", grid.z)


def reflectivity(image: Image) -> Array:
    """For each metre, on this rank's columns."""
    return derivative(image.impedance, image.grid.dz, axis=0) / 2


def reflectivity_viewer(image: Image, gathers: Gathers, cdps: CdpNumbers, comm: Comm) -> Viewer:
    return ImageViewer(
        "Reflectivity, velocity and angle gather",
        "An increase in impedance is white, and the colours are the migration velocity. Click on "
        "the section for the angle gather there. Its events should be flat: they curve up where "
        f"the velocity above is too slow, and down where it is too fast. {TRUE_AMPLITUDES}",
        lambda: {"reflectivity": reflectivity(image)},
        *axes_of(image.grid, cdps),
        link="depth",
        split=True,
        velocity=image.background.velocity,
        gathers=AngleGathers.of(gathers, image.split_background(comm), comm),
    )


def perturbation_viewer(image: Image, cdps: CdpNumbers | None) -> Viewer:
    return ImageViewer(
        "Image",
        "This is the squared-slowness perturbation that reflects as the earth does at normal "
        "incidence. An increase in impedance is white over black, and the colours are the "
        f"background velocity. {TRUE_AMPLITUDES}",
        lambda: {"image": image.image},
        *axes_of(image.grid, cdps),
        split=True,
        velocity=image.background.velocity,
    )


def model_viewer(true: Medium) -> Viewer:
    layers = {"velocity": true.velocity}.copy
    axes = axes_of(true.grid, None)
    colours = velocity_scale(true.velocity)._replace(colours=MODEL_COLOURS)
    return Viewer("Velocity", "This is the true model.", layers, *axes, colours=colours)


def inversion_sections(
    result: Image, line: Line, cdps: CdpNumbers | None, wavelet: bool = True
) -> list[Part]:
    """What an inversion found besides the image, and how well it fits."""
    sections: list[Part] = []
    if len(result.contrasts) > 1:
        caption = (
            "Only wide angles tell these apart, so their sum, the impedance, is far better "
            "constrained than either. They share one gain, and are shown without the "
            "long-wavelength ripple that a hard water bottom leaves in them."
        )
        layers, axes = partial(_contrasts, result), axes_of(result.grid, cdps)
        sections.append(
            Viewer("Velocity and density contrasts", caption, layers, *axes, split=True)
        )
    if wavelet:
        sections.append(wavelet_section(result.wavelet, result.band[1], "The image's wavelet"))
    if result.strengths is not None:
        strengths = {"strength": (line.geometry.source_x, result.strengths)}
        plot = Plot(DISTANCE, "strength", strengths, cdps=cdps)
        sections.append(Plots("Shot strengths", "They average 1.", [plot]))
    if len(result.history):
        caption = "The residual is that of a random subset of the data, so it may jump."
        sections.append(convergence_section("Convergence of the image", caption, result.history))
    if fit := result.fit:
        spread = line.spread.of_shot(middle_shot(line.geometry))
        recorded, predicted = fit.observed[spread], fit.modelled[spread]
        shown = {"recorded": recorded, "predicted": predicted, "difference": recorded - predicted}
        caption = (
            f"This is the shot at {worded_place(fit.source_x, cdps)}, within the inverted band. "
            "Wide angles have little weight in the fit."
        )
        offsets = line.geometry.receiver_x[spread] - fit.source_x
        sections.append(gather_viewer("Data fit", caption, offsets, line.time, shown))
    return sections


def _contrasts(result: Image) -> dict[str, Array]:
    """Less what changes more slowly with depth than the middle of the band resolves."""
    wavelength = WATER_VELOCITY / np.mean(result.band)
    width = RIPPLE * wavelength / result.grid.dz
    both = {"δv/v": result.velocity_contrast, "δρ/ρ": result.density_contrast}
    return {name: each - gaussian_filter1d(each, width, axis=0) for name, each in both.items()}


def gathers_sections(gathers: Gathers, grid: Grid, cdps: CdpNumbers) -> list[Part]:
    errors = np.where(gathers.sure >= CLEAR_EVENT, 100 * gathers.velocity_error, np.nan)
    depths = np.linspace(gathers.depth[0], gathers.depth[-1], 4 * len(gathers.depth))
    nearest = np.abs(depths[:, None] - gathers.depth).argmin(axis=1)  # which are not evenly spaced
    ranges = listed([f"{low} to {high}° ({name})" for name, (low, high) in RANGES.items()])
    return [
        Viewer(
            "Residual moveout",
            "This is the error in the velocity above each point, by the curvature of the angle "
            "gathers. Red is too fast, and blue too slow. Where no event is clear, it is grey.",
            lambda: {"velocity error": errors.T[nearest]},
            Axis.along(gathers.x, cdps),
            Axis("depth, m", depths),
            colours=VELOCITY_ERROR,
        ),
        Viewer(
            "Angle stacks",
            f"These are the mean reflectivities of {ranges}, on one scale.",
            lambda: dict(zip(RANGES, gathers.stacks, strict=True)),
            *axes_of(grid, cdps),
            wipe=True,
            link="depth",
            scale_of=gathers.stacks.mean(axis=0),
            split=True,
        ),
    ]
