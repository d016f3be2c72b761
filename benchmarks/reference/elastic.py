"""The usual kinds of towed-streamer survey over flat elastic layers, with their true multiples.

Unlike in `acoustic`, the source is an array of unequal guns, a channel is a group of hydrophones,
the sea is rough, the cable may slant, and there is noise. Plane waves are summed by the
reflectivity method, so nothing is a grid solver's error. In a `Survey`, elastic=0, guns=1,
phones=1, wave_height=0 and noise=0 each take one difficulty away.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal, special

from benchmarks.reference import well
from benchmarks.reference.acoustic import vertical
from benchmarks.reference.files import WATER, Array, write_line, write_truth


@dataclass(frozen=True)
class Survey:
    """In metres, seconds and Hz. `scale` shrinks the beds and the guns for high-resolution work."""

    water: float
    near: float
    group_spacing: float = 12.5
    shot_spacing: float = 25.0
    channels: int = 80
    shots: int = 72
    samples: int = 450
    interval: float = 0.004
    top_hz: float = 60.0
    source_depth: float = 6.0
    receiver_depth: float = 8.0
    slant: float = 0.0  # how much deeper the far end of the cable is
    rock: float = 1500.0
    seabed_velocity: float = 1750.0
    q: float = 120.0
    bubble: float = 0.11
    scale: float = 1.0
    guns: int = 3  # along each of two strings; 1 is a single gun
    phones: int = 6
    wave_height: float = 2.0
    elastic: int = 1
    noise: float = 0.02  # over the RMS of the record's last third
    log_top: float = 0.0  # if set, the rock is the well's log from this depth down
    first_gun: int = -1  # if set, the guns are the modelled ones of `well`, from this one on


KINDS = {
    "slope": Survey(water=250, near=100),
    "north-sea": Survey(water=100, near=100),
    "shelf": Survey(water=50, near=100, seabed_velocity=1700),
    "legacy": Survey(
        water=360, near=262, group_spacing=25, channels=60, shots=100, samples=650, top_hz=70,
        receiver_depth=10, rock=2300,
    ),
    "deep": Survey(
        water=1100, near=150, shot_spacing=50, shots=44, samples=950, top_hz=50, rock=2000,
        seabed_velocity=1600,
    ),
    "slanted": Survey(water=200, near=125, receiver_depth=12, slant=18),
    "site": Survey(
        water=40, near=25, group_spacing=3.125, shot_spacing=6.25, channels=48, shots=110,
        samples=400, interval=0.001, top_hz=300, source_depth=1.2, receiver_depth=1.5, rock=300,
        scale=0.2, bubble=0.03, guns=1, wave_height=0.7, seabed_velocity=1680,
    ),
    "well": Survey(
        water=137, near=125, channels=120, shots=100, samples=550, rock=2000, q=90, log_top=363,
        first_gun=0,
    ),
}  # fmt: skip


def logged(survey: Survey) -> tuple[Array, ...]:
    """The well's rock in beds of 6.25 m, with Gardner's rule where density was not logged."""
    depth, vp, density = well.log().T
    density = np.where(np.isnan(density), 310 * vp**0.25 - 60, density)
    first, beds = np.searchsorted(depth, survey.log_top), int(survey.rock / 6.25)
    slowness, density = (
        a[first : first + 2 * beds].reshape(-1, 2).mean(1) for a in (1 / vp, density)
    )
    return 6.25 * np.arange(beds), np.maximum(1 / slowness, 1560), density


def drawn(survey: Survey, rng: Generator) -> tuple[Array, ...]:
    below = np.r_[0, np.cumsum(survey.scale * rng.uniform(25, 110, 200))]
    below = below[below < survey.rock]
    vp = survey.seabed_velocity + 0.8 * below + rng.normal(0, 90 * survey.scale**0.3, len(below))
    vp = np.r_[survey.seabed_velocity, np.maximum(vp[1:], 1560)]
    return below, vp, 310 * vp**0.25 - 150 + rng.normal(0, 60, len(below))


def layers(survey: Survey, rng: Generator) -> tuple[Array, ...]:
    """Tops, P and S velocities and densities, the water first. S follows the mudrock line."""
    below, vp, density = logged(survey) if survey.log_top else drawn(survey, rng)
    vs = np.maximum((vp - 1360) / 1.16, 250)
    return np.r_[0, survey.water + below], np.r_[WATER, vp], np.r_[0, vs], np.r_[1000, density]


def gun(omega: Array, survey: Survey, size: float) -> Array:
    """The spectrum of a gun's pulse and bubbles through the recorder. `size` scales the period."""
    time, strength = 0.05 * survey.scale, 0.5
    spectrum = np.exp(-1j * omega * time - (0.0015 * survey.scale * omega) ** 2)
    for k in range(4):
        time += size * survey.bubble * 0.92**k
        width = (0.006 + 0.0015 * k) * survey.scale
        spectrum += strength * np.exp(-1j * omega * time - (width * omega) ** 2)
        strength *= 0.43
    if survey.first_gun >= 0:
        samples = well.guns()
        samples = samples[:, (survey.first_gun + round(4 * size) - 3) % samples.shape[1]]
        times = 0.0005 * np.arange(len(samples))
        samples = samples * np.clip((1 - times) / 0.2, 0, 1)
        spectrum = 0.02 * np.exp(-1j * np.outer(omega, times + 0.05)) @ samples
    for order, hz, kind in (2, 5 / survey.scale, "high"), (4, 0.65 * survey.top_hz, "low"):
        b, a = signal.butter(order, 2 * np.pi * hz, kind, analog=True)
        spectrum *= np.polyval(b, 1j * omega) / np.polyval(a, 1j * omega)
    return 1e3 * size * spectrum * np.exp(-((omega / (2 * np.pi * 0.85 * survey.top_hz)) ** 10))


def times(a: Array, b: Array) -> Array:
    """The products of 2 × 2 matrices, one for each wavenumber along the last axis."""
    return a[:, :1] * b[:1] + a[:, 1:] * b[1:]


def inverse(a: Array) -> Array:
    return np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]]) / (
        a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    )


def reflectivity(
    omega: complex, k: Array, survey: Survey, tops: Array, vp: Array, vs: Array, density: Array
) -> Array:
    """Upgoing over downgoing pressure at z = 0, with no sea surface.

    The 2 × 2 impedance, from displacement to traction, is carried up through the layers.
    """

    def lossy(velocity, q):
        return velocity * (1j * omega * survey.scale / (2 * np.pi * 25)) ** (
            np.arctan(1 / q) / np.pi
        )

    impedance = None
    for i in range(len(tops) - 1, 0, -1):
        alpha, beta = lossy(vp[i], survey.q), lossy(vs[i] if survey.elastic else 1.0, survey.q / 2)
        a, b, mu = vertical(omega, alpha, k), vertical(omega, beta, k), density[i] * beta**2
        bend = density[i] * omega**2 - 2 * mu * k**2
        move = [np.array([[k, s * b], [s * a, -k]]) for s in (1, -1)]
        pull = [
            np.array([[2 * mu * k * s * a, bend], [bend, -2 * mu * k * s * b]]) for s in (1, -1)
        ]
        back = np.zeros_like(move[0])
        if impedance is not None:
            back = times(
                inverse(pull[1] - times(impedance, move[1])), times(impedance, move[0]) - pull[0]
            )
            phase = np.exp(-1j * np.array([a, b]) * (tops[i + 1] - tops[i]))
            back *= phase[:, None] * phase
        impedance = times(pull[0] + times(pull[1], back), inverse(move[0] + times(move[1], back)))
    kz = vertical(omega, WATER, k)
    normal = impedance[1, 1] - impedance[1, 0] * impedance[0, 1] / impedance[0, 0]
    ratio = normal * kz / (density[0] * omega**2)
    return (ratio - 1) / (ratio + 1) * np.exp(-2j * kz * tops[1])


def gather(
    survey: Survey,
    earth: tuple[Array, ...],
    offsets: Array,
    depths: Array,
    side: Array | float = 0.0,
) -> tuple[Array, ...]:
    """The direct wave, primaries and multiples of one shot; and s(t) as seen from straight below.

    `side` is how far each channel lies to the side of the source.
    """
    n = 2 * survey.samples
    damping = 6 / (n * survey.interval)
    omega = 2 * np.pi * np.fft.rfftfreq(n, survey.interval) - 1j * damping
    omega = omega[omega.real < 2 * np.pi * 1.1 * survey.top_hz]
    step = 2 * np.pi / (3 * (offsets.max() + earth[1].max() * survey.samples * survey.interval))
    k = np.arange(step / 2, omega.real.max() / WATER + 12 / survey.water, step)

    place = np.linspace(-1, 1, survey.guns) if survey.guns > 1 else np.zeros(1)
    guns = np.array([gun(omega, survey, 1 + 0.25 * p) for p in place]) / survey.guns
    phones = survey.group_spacing * ((np.arange(survey.phones) + 0.5) / survey.phones - 0.5)
    along = offsets[:, None] + phones + 7 * place[:, None, None]  # (gun, channel, phone)
    strings = np.array([-5.0, 5.0]) * (survey.guns > 1)
    ranges = np.concatenate([np.hypot(along, np.reshape(side, (-1, 1)) + y) for y in strings], 2)
    basis = special.j0(k[:, None, None, None] * ranges).mean(axis=3)
    basis *= k[:, None, None] * step / (2 * np.pi)

    def sea(kz):
        return -np.exp(-2 * (np.maximum(kz.real, 0) * survey.wave_height / 4) ** 2)

    parts = np.zeros((3, len(offsets), len(omega)), complex)
    for i, w in enumerate(omega):
        near, far = (np.hypot(ranges, depths[:, None] + s * survey.source_depth) for s in (-1, 1))
        direct = np.exp(-1j * w * near / WATER) / near
        steep = (depths[:, None] + survey.source_depth) / far
        direct += sea(w / WATER * steep) * np.exp(-1j * w * far / WATER) / far
        parts[0, :, i] = guns[:, i] @ direct.mean(axis=2) / (4 * np.pi)

        live = k < w.real / WATER + 12 / survey.water
        kz, r = vertical(w, WATER, k[live]), reflectivity(w, k[live], survey, *earth)
        mirror = sea(kz)
        source, receiver = (
            np.exp(1j * np.multiply.outer(z, kz)) + mirror * np.exp(-1j * np.multiply.outer(z, kz))
            for z in (survey.source_depth, depths)
        )
        waves = np.array([r, mirror * r**2 / (1 - mirror * r)]) * source / (2j * kz)
        parts[1:, :, i] = waves @ (receiver.T * (guns[:, i] @ basis[live]))

    def in_time(spectra):
        undamped = np.exp(damping * survey.interval * np.arange(survey.samples))
        return np.fft.irfft(spectra, n)[..., : survey.samples] * undamped / survey.interval

    return *in_time(parts), in_time(guns.sum(axis=0))


def varied(survey: Survey, rng: Generator) -> Survey:
    """With its depths, its gap and its bubble moved by up to 20%, and another seabed."""
    names = "water", "near", "source_depth", "receiver_depth", "bubble"
    moved = {name: round(getattr(survey, name) * rng.uniform(0.8, 1.2), 2) for name in names}
    return replace(survey, **moved, seabed_velocity=survey.seabed_velocity + rng.uniform(-40, 150))


def noisy(clean: Array, survey: Survey, rng: Generator) -> Array:
    low_pass = signal.butter(4, 0.8 * survey.top_hz, fs=1 / survey.interval, output="sos")
    noise = signal.sosfilt(low_pass, rng.normal(size=clean.shape))
    return clean + noise * (survey.noise * clean[:, -survey.samples // 3 :].std() / noise.std())


def write(out: Path, survey: Survey, seed: int) -> None:
    rng = np.random.default_rng(seed)
    earth = layers(survey, rng)
    offsets = survey.near + survey.group_spacing * np.arange(survey.channels)
    depths = survey.receiver_depth + np.linspace(0, survey.slant, survey.channels)
    direct, primaries, multiples, signature = gather(survey, earth, offsets, depths)
    clean = direct + primaries + multiples
    first = round(500 * survey.scale + offsets.max())
    facts = {
        "shots": survey.shots,
        "channels": survey.channels,
        "first_shot_x_m": first,
        "shot_spacing_m": survey.shot_spacing,
        "first_offset_m": -survey.near,
        "offset_step_m": -survey.group_spacing,
        "source_depth_m": survey.source_depth,
        "receiver_depth_m": depths.tolist(),
        "samples": survey.samples,
        "dt_s": survey.interval,
        "spacing_m": 6.25 * survey.scale,
        "point_source": True,
        "survey": asdict(survey),
    }
    out.mkdir(parents=True, exist_ok=True)
    (out / "line.json").write_text(json.dumps(facts))
    write_line(
        out / "recorded.sgy", facts, (noisy(clean, survey, rng) for _ in range(survey.shots))
    )
    z = np.arange(0, survey.water + survey.rock, facts["spacing_m"])
    columns = int(
        (first + survey.shots * survey.shot_spacing + 500 * survey.scale) / facts["spacing_m"]
    )
    layer = np.searchsorted(earth[0], z, "right") - 1
    velocity, density = (np.tile(earth[i][layer, None], columns) for i in (1, 3))
    write_truth(out, facts, velocity, density, multiples[None], signature, survey.interval)
    np.savez(out / "parts.npz", direct=direct, primaries=primaries, multiples=multiples)
