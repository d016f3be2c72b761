"""What an imaging method returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from mpiseis.common.brief import brief
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.windows import Window
from mpiseis.solvers.space import HISTORY, Space
from mpiseis.survey import Array, Geometry, Medium, Wavelet


@dataclass(frozen=True, eq=False)
class Fit:
    """One shot's (receiver, time) traces within the band: as recorded, and as predicted."""

    source_x: float
    observed: Array
    modelled: Array

    __repr__ = brief

    @classmethod
    def of(
        cls, scene: ImagingSetup, hz: Array, window: Window, observed: Array, modelled: Array
    ) -> "Fit":
        """From the middle shot's spectra at a window's receivers, over the scene's scale."""
        others = window.receivers.start, scene.geometry.shape[1] - window.receivers.stop
        inverse = np.exp(2j * np.pi * np.outer(hz, scene.time.times)) * 2 * (hz[1] - hz[0]).real
        traces = (
            np.pad((spectra.T @ inverse).real * scene.scale, (others, (0, 0)))
            for spectra in (observed, modelled)
        )
        return cls(float(scene.geometry.source_x[middle_shot(scene.geometry)]), *traces)


@dataclass(frozen=True, eq=False)
class Image:
    """What an imaging method finds. It is the same on every rank.

    Attributes
    ----------
    background
        The medium that was imaged in. All images are (nz, nx) on its grid.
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
    fit
        One shot as it was recorded, and as the image predicts it.
    warnings
        What the API warned of, on the way to this result.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> few = api.ImageSettings(iterations=4, frequencies=2, sources=2, density=False)
    >>> found = api.image(made.line, made.background, few, wavelet=made.wavelet)
    >>> bool(found.velocity_contrast.any()), bool(found.density_contrast.any())
    (True, False)
    """

    background: Medium
    contrasts: Array
    wavelet: Wavelet
    band: tuple[float, float]
    stopped: str
    solves: int
    history: Array = field(default_factory=lambda: np.empty(0, HISTORY))
    strengths: Array | None = None  # of each shot, if they were fitted
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()

    __repr__ = brief

    @property
    def image(self) -> Array:
        """The squared-slowness perturbation with the same reflectivity at normal incidence."""
        return self.contrasts[0]

    def below(self, depth: float) -> "Image":
        """Muted above a depth."""
        return replace(self, contrasts=self.contrasts * (self.background.grid.z[:, None] >= depth))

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
    """x without its weakest coefficients, which together hold at most a share of its energy."""
    sizes = np.abs(x)
    allowed, low, high = share * space.dot(sizes, sizes), 0.0, space.norm_inf(x)
    for _ in range(20 if share else 0):
        weak = sizes * (sizes < (middle := (low + high) / 2))
        low, high = (middle, high) if space.dot(weak, weak) <= allowed else (low, middle)
    return x * (sizes >= low)
