"""Deghosting, up/down separation and receiver interpolation, as one fit of plane waves.

At each frequency, the waves' amplitudes are fitted to the traces by damped least squares, and then
summed wherever the field is wanted. Unlike a division in the f-k domain, this takes nothing to be
zero beyond the spread or in its gaps, and allows any receiver positions and depths. Amplitudes are
expected to fall as cos θ, as a ghosted source radiates; this holds down the grazing waves, which
their ghosts cancel and the traces therefore cannot show.

An upgoing plane wave of unit pressure at the surface, at the angle θ from the vertical, and its
reflection from the surface make at depth z (Amundsen, 1993)

    p = 2i·sin(kz·z)        ρc·vz = −2·cos θ·cos(kz·z)        with kz = (ω/c)·cos θ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter1d

from mpiseis.common import Array, Store
from mpiseis.preprocess.direction import Backscatter, heading_of
from mpiseis.signal import Spectrum, frequencies
from mpiseis.survey import Shot, TimeAxis

APERTURES = 1.5  # the period in x of the plane waves, so that the spread's ends stay unrelated
EXTRA_WAVES = 8  # for low frequencies, at which the spread is shorter than a wavelength

Directivity = Callable[[float, Array], Array]  # at a wavenumber, of the sines of some angles
QUIET = 1e-4  # of a trace's energy: what may come before its first arrival
FLOOR = 0.007  # of the spectrum's peak: 3 dB under the level at which the band ends
TRAVELLING = 0.5  # of the noise's power: about what lies at the wavenumbers of waves in water
RAMP_SAMPLES = 2
BATCH_SHARE, BATCH_BYTES = 0.02, (2**21, 2**27)  # of a rank's budget, and the least and most


def wave_count(shot: Shot, k: float) -> int:
    """Of each of cosines and sines."""
    return int(APERTURES * k * np.ptp(shot.receiver_x) / (2 * np.pi)) + EXTRA_WAVES


def wave_matrix(
    shot: Shot,
    k: float,
    x: Array,
    depth: Array,
    kinds: list[str],
    directivity: Directivity | None = None,
    real: Any = np.float32,
) -> Array:
    """The fields at (x, depth) of standing waves cos(kx·x) and sin(kx·x), as (kind·x, wave).

    The kinds are "upgoing", "pressure", "vertical" and "reciprocal". All but the first are as
    recorded, and so have the `directivity`.
    """
    count = wave_count(shot, k)
    sine = (np.arange(count, dtype=real) + 0.5) / real(count)
    cosine = np.sqrt(1 - sine**2)
    phase = np.outer((k * (x - shot.receiver_x[0])).astype(real), sine)
    lateral = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    lateral *= cosine / np.linalg.norm(cosine)
    depth = depth[:1] if np.ptp(depth) == 0 else depth
    kz = real(k) * cosine
    response = directivity(k, sine).astype(real) if directivity else 1
    factors = (_factors(kind, kz, cosine, depth, shot) for kind in kinds)
    rows = [
        lateral * (each if kind == "upgoing" else each * response)[:, None]
        for kind, each in zip(kinds, factors, strict=True)
    ]
    return np.concatenate(rows).reshape(len(kinds) * len(x), 2 * count)


def _factors(kind: str, kz: Array, cosine: Array, depth: Array, shot: Shot) -> Array:
    """What a unit upgoing wave makes, as (depth, wave), with pressures divided by i.

    "reciprocal" is the pressure at the source's depth, where source and receiver can be exchanged.
    """
    if kind == "upgoing":
        return np.ones((1, len(kz)), np.float32)
    if kind == "reciprocal":
        depth = np.array([shot.source_depth])
    phase = np.outer(depth.astype(np.float32), kz)
    return -2 * cosine * np.cos(phase) if kind == "vertical" else 2 * np.sin(phase)


@dataclass(frozen=True, eq=False)
class Wanted:
    """A shot, and the x at which its field is wanted: at `depth`, or else at the cable's."""

    shot: Shot
    x: Array
    depth: Array | None = None

    @property
    def z(self) -> Array:
        if self.depth is None:
            return np.interp(self.x, self.shot.receiver_x, self.shot.receiver_depth)
        return self.depth


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The fit in water of `velocity`, with `noise` over upgoing power at each frequency.

    Frequencies of infinite noise are left out. Where `ghosted` is false the traces are taken as
    they are, and only interpolated. Vertical components must be scaled to ρc·vz, with z down.

    Where an end-on spread aliases, the `backscatter` says which way waves travel. So it does on a
    split one if `from_source` is set, but shots on a fixed spread can then share no systems.
    """

    time: TimeAxis
    velocity: float
    ghosted: bool
    noise: Array
    store: Store = field(default_factory=Store)
    directivity: Directivity | None = None
    backscatter: Backscatter | None = None
    from_source: bool = False

    def batches(self, shots: int, traces: int) -> Iterator[slice]:
        """The shots to fit together, where each gives this many traces."""
        step = max(batch_bytes(self.store) // (4 * traces * self.time.samples), 1)
        return map(slice, range(0, shots, step), range(step, shots + step, step))

    def with_noise_of(self, spectrum: Spectrum, shot: Shot) -> "PlaneWaves":
        """The fit damped for the noise that a spectrum shows, on traces like this shot's.

        The spread's ends and what is left of the direct wave count as a faint white noise.
        """
        trace = replace(shot.only(np.array([len(shot.traces) // 2])), vertical=None)
        gains = [np.square(self._recorded(trace, k), dtype=float).sum() for k in self.wavenumbers]
        noise = TRAVELLING * spectrum.noise**2 + (FLOOR * spectrum.signal.max()) ** 2
        # A signal of under half the noise may be no more than an error in the noise's level.
        ratio = noise / spectrum.signal**2 * (1 + (spectrum.noise / spectrum.signal / 2) ** 4)
        ratio = gains * np.interp(frequencies(self.time), spectrum.hz, ratio)
        return replace(self, noise=np.maximum(self.noise, ratio))

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * frequencies(self.time) / self.velocity

    def _recorded(self, shot: Shot, k: float) -> Array:
        """The (trace, wave) matrix from amplitudes of unit variance to `_data`."""
        kinds = ["pressure" if self.ghosted else "upgoing"]
        if shot.vertical is not None:
            kinds.append("vertical")
        return wave_matrix(shot, k, shot.receiver_x, shot.receiver_depth, kinds, self.directivity)

    def matrices(
        self, part: Wanted, k: float, kinds: tuple[str, ...], heading: int, interval: float
    ) -> tuple[Array, Array]:
        """From the waves to what was recorded, and to what is wanted."""
        shot, recorded = part.shot, self._recorded(part.shot, k)
        wanted = wave_matrix(shot, k, part.x, part.z, list(kinds), self.directivity)
        cycles, back = k * interval / (2 * np.pi), self.backscatter
        if cycles <= 0.5 or not back or not (heading or self.from_source):
            return recorded, wanted
        if heading:
            return back.travelling(recorded, heading, cycles), back.travelling(
                wanted, heading, cycles
            )
        steps = shot.offsets / interval, (part.x - shot.source_x) / interval
        return back.outward(recorded, steps[0], cycles), back.outward(wanted, steps[1], cycles)

    def causal(self, fitted: Array, request: Wanted) -> Array:
        """A fitted (..., x, time) field from where the traces around x begin, in place.

        The ends of a spread leave grazing waves that run ahead of the first arrival. There the
        nearest recorded trace is kept instead: it is all but silent, and shows the noise's level.
        """
        shot = request.shot
        onset = np.interp(request.x, shot.receiver_x, minimum_filter1d(_onsets(shot.traces), 3))
        rise = (shot.source_depth + request.z.max()) / self.velocity / self.time.interval
        early = np.arange(int(onset.max()))
        ramp = (early - onset[:, None]).astype("f4") / float(max(rise, RAMP_SAMPLES)) + 2
        nearest = np.abs(request.x[:, None] - shot.receiver_x).argmin(axis=1)
        noise, start = shot.traces[nearest, : len(early)], fitted[..., : len(early)]
        start[...] = noise + np.clip(ramp, 0, 1) * (start - noise)
        return fitted


def _onsets(traces: Array) -> Array:
    """When each trace has had the `QUIET` share of its energy, in samples.

    It is found between the samples, so that a change in the last digit cannot move it by one.
    """
    power = np.square(traces / (np.abs(traces).max() or 1))
    energy, rows = np.cumsum(power, axis=1), np.arange(len(traces))
    level = QUIET * energy[:, -1]
    sample = np.argmax(energy >= level[:, None], axis=1)
    surplus = (energy[rows, sample] - level) / np.maximum(power[rows, sample], np.finfo("f4").tiny)
    return np.asarray(sample + 0.5 - surplus)


def geometry_of(request: Wanted, kinds: tuple[str, ...]) -> tuple[bytes, ...]:
    """What a fit depends on, to a centimetre. It is the same all along a steady streamer."""
    shot = request.shot
    first, source = shot.receiver_x[0], shot.source_depth * ("reciprocal" in kinds)
    parts = (
        shot.receiver_x - first,
        request.x - first,
        shot.receiver_depth,
        request.z,
        source,
        heading_of(shot)[0],
    )
    return tuple(np.round(100 * np.asarray(part)).astype(int).tobytes() for part in parts)


def by_parts(linear: Callable[[Array], Array], values: Array, matrix: Array) -> Array:
    """A map of complex columns. If its `matrix` is real, it takes both their parts as real ones."""
    values = np.ascontiguousarray(values)
    if np.iscomplexobj(matrix):
        return linear(values)
    return np.ascontiguousarray(linear(values.view(values.real.dtype))).view(values.dtype)


def batch_bytes(store: Store) -> int:
    """Of the traces of one geometry that share the cost of making each frequency's system."""
    return int(np.clip(BATCH_SHARE * store.budget, *BATCH_BYTES))
