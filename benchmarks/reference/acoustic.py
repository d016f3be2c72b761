"""A towed-streamer line of any length over flat acoustic layers, with its true multiples.

The source is a point in 3D, and the rock absorbs. Plane waves are summed by the reflectivity
method, so nothing here is a grid solver's error. Every shot sees the same earth: use the line for
amplitudes and for size, not for structure.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal, special

from benchmarks.reference.files import WATER, Array, write_line, write_truth

Q, Q_REFERENCE_HZ = 120, 25.0


@dataclass(frozen=True)
class Layered:
    """In metres, seconds and Hz. The seed draws the layers."""

    shots: int = 120
    channels: int = 96
    shot_spacing: float = 25.0
    group_spacing: float = 12.5
    near: float = 100.0
    samples: int = 256
    interval: float = 0.008
    top_hz: float = 45.0
    bubble: float = 0.11
    source_depth: float = 6.0
    receiver_depth: float = 10.0
    water: float = 200.0
    depth: float = 1400.0
    seed: int = 0


def layers(seed: int, water: float, depth: float) -> tuple[Array, ...]:
    """Tops, velocities and densities, the water first."""
    rng = np.random.default_rng(seed)
    tops = water + np.r_[0, np.cumsum(rng.uniform(25, 110, 200))]
    tops = 6.25 * np.round(tops[tops < depth] / 6.25) - 3.125
    velocity = 1750 + 0.8 * (tops - water) + rng.normal(0, 90, len(tops))
    velocity[0] = 1750
    density = 310 * velocity**0.25 - 150 + rng.normal(0, 60, len(tops))
    return np.r_[0, tops], np.r_[WATER, velocity], np.r_[1000, density]


def air_gun(omega: Array, top_hz: float, bubble_s: float) -> Array:
    """The spectrum of s(t): a pulse and four bubbles, through a recorder's filters."""
    spectrum, time, size = np.exp(-0.05j * omega - (0.0015 * omega) ** 2), 0.05, 0.5
    for k in range(4):
        time += bubble_s * 0.92**k
        spectrum += size * np.exp(-1j * omega * time - ((0.006 + 0.0015 * k) * omega) ** 2)
        size *= 0.43
    for order, hz, kind in (2, 5, "high"), (4, 0.65 * top_hz, "low"):
        b, a = signal.butter(order, 2 * np.pi * hz, kind, analog=True)
        spectrum *= np.polyval(b, 1j * omega) / np.polyval(a, 1j * omega)
    return 1e3 * spectrum * np.exp(-((omega / (2 * np.pi * 0.85 * top_hz)) ** 10))


def vertical(omega: complex, velocity: complex, k: Array) -> Array:
    kz = np.sqrt((omega / velocity) ** 2 - k**2)
    return np.where(kz.imag > 0, -kz, kz)


def reflectivity(omega: complex, k: Array, tops: Array, velocity: Array, density: Array) -> Array:
    """Upgoing over downgoing pressure at z = 0, with no sea surface."""
    lossy = velocity * (1j * omega / (2 * np.pi * Q_REFERENCE_HZ)) ** (np.arctan(1 / Q) / np.pi)
    lossy[0] = WATER
    below, total = vertical(omega, lossy[-1], k), 0
    for i in range(len(tops) - 2, -1, -1):
        kz = vertical(omega, lossy[i], k)
        a, b = kz / density[i], below / density[i + 1]
        r = (a - b) / (a + b)
        total = (r + total) / (1 + r * total) * np.exp(-2j * kz * (tops[i + 1] - tops[i]))
        below = kz
    return total


def gather(line: Layered, earth: tuple[Array, ...], offsets: Array) -> tuple[Array, ...]:
    """The direct wave, primaries and multiples of one shot, all with both ghosts; and s(t)."""
    n = 2 * line.samples
    damping = 6 / (n * line.interval)
    omega = 2 * np.pi * np.fft.rfftfreq(n, line.interval) - 1j * damping
    omega = omega[omega.real < 2 * np.pi * 1.1 * line.top_hz]
    step = 2 * np.pi / (4 * (offsets.max() + earth[1].max() * line.samples * line.interval))
    k = np.arange(step / 2, omega.real.max() / WATER + 0.05, step)
    basis = special.j0(np.outer(k, offsets)) * k[:, None] * step / (2 * np.pi)

    def green(w, dz):
        r = np.hypot(offsets, dz)
        return np.exp(-1j * w * r / WATER) / (4 * np.pi * r)

    parts = np.zeros((3, len(offsets), len(omega)), complex)
    for i, w in enumerate(omega):
        kz, r = vertical(w, WATER, k), reflectivity(w, k, *earth)
        ghosts = np.sin(kz * line.source_depth) / kz * 2j * np.sin(kz * line.receiver_depth)
        parts[0, :, i] = green(w, line.receiver_depth - line.source_depth)
        parts[0, :, i] -= green(w, line.receiver_depth + line.source_depth)
        waves = np.array([r, -(r**2) / (1 + r)]) * ghosts
        parts[1:, :, i] = waves.real @ basis + 1j * (waves.imag @ basis)

    def in_time(spectra):
        undamped = np.exp(damping * line.interval * np.arange(line.samples))
        source = air_gun(omega, line.top_hz, line.bubble)
        return np.fft.irfft(spectra * source, n)[..., : line.samples] * undamped / line.interval

    return *in_time(parts), in_time(1.0)


def write(out: Path, line: Layered) -> None:
    earth = layers(line.seed, line.water, line.depth)
    offsets = line.near + line.group_spacing * np.arange(line.channels)
    direct, primaries, multiples, signature = gather(line, earth, offsets)
    source_x = 500 + offsets.max() + line.shot_spacing * np.arange(line.shots)
    facts = {
        "shots": line.shots,
        "channels": line.channels,
        "first_shot_x_m": source_x[0],
        "shot_spacing_m": line.shot_spacing,
        "first_offset_m": -line.near,
        "offset_step_m": -line.group_spacing,
        "source_depth_m": line.source_depth,
        "receiver_depth_m": line.receiver_depth,
        "samples": line.samples,
        "dt_s": line.interval,
        "spacing_m": 6.25,
        "point_source": True,
    }
    out.mkdir(parents=True, exist_ok=True)
    (out / "line.json").write_text(json.dumps(facts, indent=1))
    write_line(out / "recorded.sgy", facts, [direct + primaries + multiples] * line.shots)
    layer = np.searchsorted(earth[0], np.arange(0, line.depth, 6.25), "right") - 1
    columns = int((source_x[-1] + 500) / 6.25) + 1
    velocity, density = (np.tile(a[layer, None], columns) for a in earth[1:])
    write_truth(out, facts, velocity, density, multiples[None], signature, line.interval)
