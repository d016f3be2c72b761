"""The plane waves of which the field along a cable is made, at one frequency.

An upgoing plane wave of unit pressure at the surface, at the angle θ from the vertical, and its
reflection from the surface make at depth z (Amundsen, 1993)

    p = 2i·sin(kz·z)        ρc·vz = −2·cos θ·cos(kz·z)        with kz = (ω/c)·cos θ.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpiseis.survey import Array
from mpiseis.survey.shots import Shot

APERTURES = 1.5  # the period in x of the plane waves, so that the spread's ends stay unrelated
EXTRA_WAVES = 8  # for low frequencies, at which the spread is shorter than a wavelength

Directivity = Callable[[float, Array], Array]  # at a wavenumber, of the sines of some angles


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
