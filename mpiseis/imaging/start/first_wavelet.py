"""First wavelets that need no inversion."""

import numpy as np
from scipy.special import hankel2

from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.weights import spectral_weights
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.signal.seabed import NEAR_TRACES
from mpiseis.signal.sinc import ramp
from mpiseis.solvers.wavelet_fit import fit_short
from mpiseis.survey import Array, Line, Wavelet

TYPICAL_REFLECTION = 0.3  # of a seabed; the multiples correct it later


def impulse(scene: ImagingSetup) -> Wavelet:
    """The papers' w = 1, in the data's units: the weakest impulse that could have caused them.

    That is the one whose echo from a perfect mirror has the data's norm, in the misfit's weights.
    Those lift the band's ends, where a flat spectrum has much and the data little. A stronger one
    drowns the areal source in the first gradient, and with it what the multiples say of the image.
    """
    geometry, interval, spectrum = scene.geometry, scene.time.interval, scene.spectrum
    hz = scene.frequencies(scene.time.duration)
    spread = geometry.recorded.sum(axis=1).max() * geometry.spacing
    echo = np.sqrt(2 * hz / (scene.water_velocity * spread))  # RMS over a gather, for w = 1
    data, weights = np.interp(hz, spectrum.hz, spectrum.amplitude), spectral_weights(hz, spectrum)
    area = np.linalg.norm(weights * data) / np.linalg.norm(weights * echo)
    return Wavelet(interval * np.arange(-1, 2), np.array([0, area / interval, 0]))


def from_seabed(line: Line, scene: ImagingSetup, times: Array, comm: Comm) -> Wavelet:
    """The wavelet that a level, hard seabed would turn into the first arrivals at near offsets."""
    assert scene.echo is not None
    geometry, hz = scene.geometry, scene.frequencies(scene.time.duration)
    k, velocity = 2 * np.pi * hz[:, None] / scene.water_velocity, scene.water_velocity
    evidence = np.zeros((2, len(hz)), complex)
    fourier = scene.fourier(hz)
    for shot, gather in line.gathers():
        live, source_x = np.flatnonzero(line.recorded[shot]), geometry.source_x[shot]
        slots_x = geometry.receiver_x[line.spread.of_shot(shot)]
        near = live[np.argsort(np.abs(slots_x[live] - source_x))[:NEAR_TRACES]]
        x = slots_x[near]
        depth = velocity * np.interp((x + source_x) / 2, geometry.receiver_x, scene.echo)
        distance = np.hypot(depth, x - source_x)  # to the source's image in the seabed
        green = TYPICAL_REFLECTION * -0.5j * k * depth / distance * hankel2(1, k * distance)
        since = scene.time.times - distance[:, None] / velocity
        inside = np.minimum(since - times[0], times[-1] - since) / (0.2 * (times[-1] - times[0]))
        first = fourier(gather[near] * ramp(inside))
        evidence += (green.conj() * first).sum(axis=1), np.square(np.abs(green)).sum(axis=1)
    numerator, denominator = allreduce_sum(evidence, comm)
    return fit_short(hz, scene.scale * numerator, denominator.real, times)
