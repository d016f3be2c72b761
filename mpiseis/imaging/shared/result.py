"""What an imaging method returns, and the signs that it has gone wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array, Finding, WithFindings, brief, doubt
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.windows import Window
from mpiseis.parallel import Comm, Stretch, allgather_columns
from mpiseis.parallel.stretches import GAUSSIAN_REACH
from mpiseis.solvers.space import HISTORY, Space
from mpiseis.solvers.wavelet_fit import Products, colour_from_multiples, evidence
from mpiseis.survey import Geometry, Grid, Medium, Wavelet
from mpiseis.velocity.background import SMOOTHING
from mpiseis.velocity.split import SplitMedium

UNEXPLAINED = 0.5**0.5  # the relative residual that leaves half the data's energy
# Of the wavelet that the multiples show. Sound runs differ from it by up to 0.3, the more so over a
# soft seabed; a wavelet of the wrong sign, or a quarter of a period late, by 0.5 or more.
UNLIKE = 0.4
FADED_SHARE = 0.05  # of the energy: below it, one curvelet at the threshold hardly counts
FADING = 0.25  # of the threshold: the range of sizes over which curvelets fade out
BISECTIONS = 21  # which find the threshold to a millionth of the largest curvelet


@dataclass(frozen=True, eq=False)
class Fit:
    """One shot's (receiver, time) traces within the band: as recorded, and as predicted."""

    source_x: float
    observed: Array
    modelled: Array

    __repr__ = brief

    @classmethod
    def of(
        cls, setup: ImagingSetup, hz: Array, window: Window, observed: Array, modelled: Array
    ) -> "Fit":
        """From the middle shot's spectra at a window's receivers, over the setup's scale."""
        others = window.receivers.start, setup.geometry.shape[1] - window.receivers.stop
        inverse = np.exp(2j * np.pi * np.outer(hz, setup.time.times)) * 2 * (hz[1] - hz[0]).real
        traces = (
            np.pad((spectra.T @ inverse).real * setup.scale, (others, (0, 0)))
            for spectra in (observed, modelled)
        )
        return cls(float(setup.geometry.source_x[middle_shot(setup.geometry)]), *traces)


@dataclass(frozen=True, eq=False)
class Image(WithFindings):
    """What an imaging method finds.

    The API gives every rank all of it. Within a run, a rank holds its own block of the columns.

    Attributes
    ----------
    background
        The medium that was imaged in. All images are (nz, nx) on its grid.
    grid
        That of the whole line, of which a rank's `background` may be a part.
    contrasts
        (1 or 2, nz, nx) in s²/m²: δm − 2·m₀·δρ/ρ and, if density was inverted, 2·m₀·δρ/ρ. They are
        easier read as `image`, `velocity_contrast` and `density_contrast`.
    wavelet
        The one that was given, or found.
    band
        The lowest and highest frequency used, in Hz.
    history
        A row for each iteration, with the fields `subproblem`, `residual` and `norm1`.
    stopped
        Why the solver stopped.
    solves
        Wave equations solved: one for each source, and in the frequency domain for each frequency.
    strengths
        (shot,): each shot's strength, if those were fitted.
    multiples_weight
        Their weight in the misfit, beside 1 for the primaries.
    migration
        (nz, nx): the `impedance` of the migration that was corrected, if there was one.
    held
        The image's longest waves, in its unit. They are left out of it, since the background holds
        them, but not out of `impedance`.
    fit
        One shot as it was recorded, and as the image predicts it.
    findings, warnings
        What the API found on the way to this result, and the words of what it warned of.
    """

    background: Medium
    grid: Grid
    contrasts: Array
    wavelet: Wavelet
    band: tuple[float, float]
    stopped: str
    solves: int
    history: Array = field(default_factory=lambda: np.empty(0, HISTORY))
    strengths: Array | None = None  # of each shot, if they were fitted
    multiples_weight: float = 1.0
    migration: Array | None = None
    held: Array | float = 0.0
    fit: Fit | None = None
    findings: tuple[Finding, ...] = ()

    __repr__ = brief

    def split_background(self, comm: Comm) -> SplitMedium:
        """From which a rank can fetch other columns than its own."""
        return SplitMedium.of_blocks(self.grid, self.background, comm)

    def whole(self, comm: Comm) -> "Image":
        """With all ranks' columns."""
        sections: dict[str, Any] = {
            name: allgather_columns(own, comm)
            for name in ("contrasts", "migration", "held")
            if np.ndim(own := getattr(self, name))
        }
        return replace(self, background=self.split_background(comm).whole(), **sections)

    @property
    def image(self) -> Array:
        """The squared-slowness perturbation with the same reflectivity at normal incidence."""
        return self.contrasts[0]

    @property
    def impedance(self) -> Array:
        """ln(impedance) within the band, as (nz, nx)."""
        return np.asarray((self.image + self.held) / (-2 * self.background.slowness2), "f4")

    def times(self, gain: Array) -> "Image":
        return replace(self, contrasts=self.contrasts * gain)

    def added_to(self, migrated: Array, band: tuple[float, float], comm: Comm) -> "Image":
        """This correction with the `migrated` contrasts, which have the whole `band`."""
        medium, whole = (
            self.split_background(comm),
            self.contrasts + migrated[: len(self.contrasts)],
        )
        width = SMOOTHING * medium.water_velocity / band[1]
        widths = 0, width / medium.grid.dz, width / medium.grid.dx
        reach = int(GAUSSIAN_REACH * widths[-1]) + 1
        smoothed = partial(gaussian_filter, sigma=widths)
        held = Stretch(medium.grid.nx, comm).filtered(whole, reach, smoothed, axis=-1)
        first = np.asarray(migrated[0] / (-2 * self.background.slowness2), "f4")
        return replace(self, contrasts=whole - held, band=band, migration=first, held=held[0])

    def below(self, depth: float | tuple[float, float] | None) -> "Image":
        """Muted above a depth, or above the first of a pair."""
        inside = self.grid.z[:, None] >= np.min(depth or 0)
        held = self.held * inside if np.ndim(self.held) else self.held
        return replace(self, contrasts=self.contrasts * inside, held=held)

    @property
    def velocity_contrast(self) -> Array:
        """δv/v."""
        return -self.contrasts.sum(axis=0) / (2 * self.background.slowness2)

    @property
    def density_contrast(self) -> Array:
        """δρ/ρ, which is zero if only velocity was inverted."""
        return self.contrasts[1:].sum(axis=0) / (2 * self.background.slowness2)


def middle_shot(geometry: Geometry) -> int:
    live = np.flatnonzero(geometry.live)
    return int(live[len(live) // 2])


def thresholded(x: Array, share: float, space: Space) -> Array:
    """x without its weakest coefficients, which together hold a share of its energy.

    If that share is large, so is each one near the threshold, and rounding must not decide whether
    a whole one is dropped. They then fade out.
    """
    sizes, peak = np.abs(x), space.norm_inf(x)
    if not (share and peak):
        return x

    def kept(threshold: float) -> Array:
        if share < FADED_SHARE:
            return (sizes >= threshold).astype("f4")
        return np.clip((sizes / np.float32(threshold) - 1) / FADING + 0.5, 0, 1)

    allowed, low, high = share * space.dot(sizes, sizes), 0.0, 2 * peak
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        lost = space.dot(sizes, sizes * (1 - kept(middle) ** 2))
        low, high = (middle, high) if lost <= allowed else (low, middle)
    return x * kept(low) if low else x


def check_residual(history: Array) -> Iterator[Finding]:
    if len(history) and (residual := history["residual"][-1]) > UNEXPLAINED:
        yield doubt(
            "unexplained",
            f"The image explains only {max(1 - residual**2, 0):.0%} of the data's weighted energy.",
            "Check the velocity and the geometry, or raise the iterations and add --resume.",
        )


def check_multiples(products: Products | None, wavelet: Array) -> Iterator[Finding]:
    """From the final image's `products` if multiples were used, and its wavelet's spectrum w.

    A wrong wavelet and a wrong image can fit the primaries together. Their multiples are then too
    weak, too strong or out of phase, and so point to another wavelet.
    """
    if products is None or not products.multiples_power.any():
        return
    match, power = evidence(products, colour_from_multiples(products))
    seen = power.real > 0
    used, shown = wavelet[seen], match[seen] / power[seen]
    if (difference := np.linalg.norm(used - shown)) > UNLIKE * (size := np.linalg.norm(shown)):
        yield doubt(
            "wavelet-contradicted",
            f"The multiples contradict the wavelet: it differs by {difference / size:.0%} from the "
            f"one estimated from them, and is {np.linalg.norm(used) / size:.2g} times as strong. "
            "The true error is likely larger, and the image's amplitude or phase has the same "
            "error.",
            "Check the wavelet's units, sign and timing if you gave one, and otherwise the "
            "velocity.",
        )
