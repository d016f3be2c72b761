"""A gather of near traces as a sum of plane waves (Bouchon, 1981), with all orders of multiples.

With R the earth's reflection as seen from the sea surface, a unit signature at the depth zs makes
the upgoing pressure sin(kz·zs)/kz · R/(1 + R) there, and 2i·sin(kz·z) times that at the depth z.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import j0

from mpiseis.signal.sinc import ramp
from mpiseis.source.acquisition import Acquisition
from mpiseis.source.complex import delay, root, sine
from mpiseis.source.earth import USUAL, Earth, Layers, layers_echo, reflection
from mpiseis.survey import Array, TimeAxis

PADDING, DAMPING = 1.25, 4.0  # of the window, and over its padded length: 2% wraps around
SIDEWAYS = 1.2  # times the water's velocity: no strong wave runs faster along the seabed
EVANESCENT = 3.0  # over the water's depth: waves that die away faster do not reach the seabed
FRESNEL_ZONES = 3.0  # beyond the furthest trace's ray, to which waves are summed in deep water
DIPPING_ORDERS = 6  # of multiples that get a path of their own; later ones share the last's
STEP = 2e-3  # of finite differences, in spreads or periods; single precision allows no less


class Waves:
    """The plane waves that traces out to an offset need, on the axis `time` from the shot on.

    They are listed in `omega` and `k`, which leave out what cannot matter at each frequency.
    """

    def __init__(self, time: TimeAxis, offset: float, depth: float, velocity: float) -> None:
        self.time = time
        self.length = scipy.fft.next_fast_len(int(PADDING * time.samples) + 4, real=True)
        damping = DAMPING / (self.length * time.interval)
        self.frequencies = 2 * np.pi * scipy.fft.rfftfreq(self.length, time.interval) - 1j * damping
        self.undamping = np.exp(damping * time.times).astype("f4")

        fresnel = np.sqrt(velocity * time.interval / depth)
        steepest = np.sin(min(np.arctan(offset / depth / 2) + FRESNEL_ZONES * fresnel, np.pi / 2))
        self.step = 2 * np.pi / (2 * offset + SIDEWAYS * velocity * time.duration * steepest)
        limit = self.frequencies.real / velocity * steepest
        fade = EVANESCENT / depth + (1 - steepest**2) * limit / 2
        last = limit + fade + (1 - steepest**2) * EVANESCENT / depth
        self.wavenumbers = np.arange(self.step / 2, last.max(), self.step)
        self.places = rows, columns = np.nonzero(self.wavenumbers < last[:, None])
        self.runs = list(pairwise(rows.searchsorted(np.arange(len(last) + 1)).tolist()))
        self.omega = self.frequencies[rows].astype("c8")
        self.k = self.wavenumbers[columns].astype("f4")
        self.taper = ramp(2 * (last[rows] - self.k) / fade[rows]).astype("f4")

    def vertical(self, velocity: float) -> Array:
        return root((self.omega / np.float32(velocity)) ** 2 - self.k**2)

    def lateral(self, offsets: Array, point_source: bool) -> Array:
        """Each wavenumber's part in each trace, as (trace, wavenumber)."""
        phase = np.outer(offsets, self.wavenumbers)
        shape = j0(phase) * self.wavenumbers / 2 if point_source else np.cos(phase)
        return (shape * self.step / np.pi).astype("f4")

    def gridded(self, values: Array) -> Array:
        """(frequency, wavenumber, ...) from (wave, ...), with zeros for the waves left out."""
        grid = np.zeros((len(self.frequencies), len(self.wavenumbers), *values.shape[1:]), "c8")
        grid[self.places] = values
        return grid

    def traces(self, spectra: Array) -> Array:
        """(time, ...) from (frequency, ...)."""
        damped = scipy.fft.irfft(spectra, self.length, axis=0)[: self.time.samples]
        return damped * self.undamping.reshape(-1, *[1] * (spectra.ndim - 1))

    def reverberations(self, earth: Earth, velocity: float, seabed: Array) -> Array:
        """R/(1 + R), from the reflection at the `seabed`.

        Over a dip θ, the n-th arrival in a midpoint gather has travelled as over a level seabed
        that is sin(nθ)/(n·sin θ) times as deep, to an offset cos(nθ) times as far (Levin and Shah,
        1977).
        """
        kz, path = self.vertical(velocity), np.float32(earth.seabed_s * velocity)
        level = seabed * delay(kz * path)
        if not earth.dip:
            return level / (1 + level)
        result, term = np.zeros_like(level), np.full_like(level, -1)
        for n in range(1, int(np.clip(np.pi / 4 / abs(earth.dip), 1, DIPPING_ORDERS)) + 1):
            tilted = root(kz**2 - (self.k * np.float32(np.tan(n * earth.dip))) ** 2)
            term *= -seabed
            last = term * delay(
                tilted * (path * np.float32(np.sin(n * earth.dip) / np.sin(earth.dip)))
            )
            result += last
        return result - last * level / (1 + level)


class Cable(NamedTuple):
    """The `offsets` and `depths` of some receivers, and the depth of their source."""

    offsets: Array
    depths: Array
    source_depth: float


class Model:
    """The spectra, as (frequency, trace), that a unit signature makes on a cable.

    Without ghosts the signature is the wavelet q itself, and the traces are the upgoing field.
    """

    def __init__(self, waves: Waves, cable: Cable, acquisition: Acquisition) -> None:
        self.waves, self.acquisition, self._cable = waves, acquisition, cable
        self._kz = kz = waves.vertical(acquisition.velocity)
        self._source = waves.taper * acquisition.arrays(waves.k)
        sums = waves.lateral(cable.offsets + acquisition.lead_m, acquisition.point_source)
        if acquisition.ghosted:
            self._source = self._source * sine(kz * np.float32(cable.source_depth)) / kz
            depths = (cable.depths if np.ptp(cable.depths) else cable.depths[:1]).astype("f4")
            ghosts = waves.gridded(2j * sine(np.outer(kz, depths)))
            sums = np.multiply(ghosts.transpose(0, 2, 1), sums, order="C")
        self._sums = np.broadcast_to(np.asarray(sums, "c8"), (len(waves.runs), *sums.shape[-2:]))
        direct = acquisition.direct(
            waves.frequencies, cable.offsets, cable.source_depth, cable.depths
        )
        self._direct = direct.astype("c8")

    def of(self, acquisition: Acquisition) -> "Model":
        same = acquisition == self.acquisition
        return self if same else Model(self.waves, self._cable, acquisition)

    def reflections(self, earth: Earth, seabeds: Array) -> Array:
        """(frequency, trace, seabed): with the earth hung from seabeds at several times."""
        echo = layers_echo(earth, self.waves.omega, self.waves.k).echo
        moved = (replace(earth, seabed_s=float(seabed)) for seabed in seabeds)
        return self._recorded(np.array([self._upgoing(each, echo) for each in moved]))

    def response(self, earth: Earth, layers: Layers | None = None) -> Array:
        """The direct wave and all reflections. `layers` saves working out their echo again."""
        layers = layers or layers_echo(earth, self.waves.omega, self.waves.k)
        return self._direct + self._recorded(self._upgoing(earth, layers.echo)[None])[..., 0]

    def derivatives(self, earth: Earth, layers: Layers, count: int) -> Array:
        """(frequency, trace, unknown): by the seabed's time in layers, then by `count` others."""
        assert layers.derivatives is not None
        echo, nudge = layers.echo, np.complex64(STEP)

        def by(change: Array, seabed_s: float = 0.0) -> Array:
            ahead, behind = (
                replace(
                    earth,
                    seabed_s=earth.seabed_s + step * seabed_s,
                    unknowns=earth.unknowns + step * change,
                )
                for step in (STEP, -STEP)
            )
            return (self._upgoing(ahead, echo) - self._upgoing(behind, echo)) / (2 * STEP)

        by_echo = self._upgoing(earth, echo + nudge) - self._upgoing(earth, echo - nudge)
        rows = np.empty((1 + count, len(echo)), "c8")
        rows[0] = by(np.zeros(1), earth.layer_s)
        np.multiply(layers.derivatives[:count], by_echo / (2 * nudge), out=rows[1:])
        for row, change in enumerate(np.eye(len(USUAL) - 1, len(earth.unknowns)), 1):
            rows[row] += by(change)
        return self._recorded(rows)

    def _upgoing(self, earth: Earth, echo: Array) -> Array:
        seabed = reflection(earth, self.waves.omega, self.waves.k, self._kz, echo)
        return self._source * self.waves.reverberations(earth, self.acquisition.velocity, seabed)

    def _recorded(self, upgoing: Array) -> Array:
        """From (column, wave). Each frequency has the first few wavenumbers."""
        result = np.empty((*self._sums.shape[:2], len(upgoing)), "c8")
        for sums, place, (first, end) in zip(self._sums, result, self.waves.runs, strict=True):
            np.matmul(sums[:, : end - first], upgoing[:, first:end].T, out=place)
        return result
