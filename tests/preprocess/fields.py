"""Exact fields in water over a flat reflector, from Hankel functions and mirror-image sources."""

import numpy as np
from mpi4py import MPI
from scipy.special import hankel2

from mpiseis.common import SILENT, Context
from mpiseis.common.checkpoint import Checkpoint
from mpiseis.parallel import block
from mpiseis.pipeline.request import Request
from mpiseis.pipeline.steps import chain_of_shots
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.survey import Shot, Shots, TimeAxis, Wavelet

TIME = TimeAxis(128, 0.008)
PEAK_HZ, FIRED_S, REFLECTION, DENSITY = 14.0, 0.1, 0.4, 1000.0


def decibels(estimate, truth):
    return 10 * np.log10(np.sum(np.square(truth)) / np.sum(np.square(estimate - truth)))


def field(sources, x, z, time=TIME, velocity=1500.0, kind="pressure"):
    """(receiver, time) from Ricker sources, each (x, z, strength). "point" is the 3D pressure."""
    length = 4 * time.samples
    hz = np.fft.rfftfreq(length, time.interval)
    band = (hz > 0) & (hz < 4 * PEAK_HZ)
    hz = hz[band]
    k = 2 * np.pi * hz / velocity
    spectra = np.zeros((len(x), len(band)), complex)
    for source_x, source_z, strength in sources:
        height = np.broadcast_to(z - source_z, x.shape)[:, None]
        r = np.hypot(x[:, None] - source_x, height)
        if kind == "point":
            green = np.exp(-1j * k * r) / (4 * np.pi * r)
        elif kind == "vertical":  # iωρ·vz = −∂p/∂z
            green = -0.25 * hankel2(1, k * r) * height / r / (DENSITY * velocity)
        else:
            green = -0.25j * hankel2(0, k * r)
        spectra[:, band] += strength * green
    ricker = hz**2 * np.exp(-((hz / PEAK_HZ) ** 2) - 2j * np.pi * hz * (FIRED_S - time.start))
    spectra[:, band] *= ricker * TIME.interval / time.interval
    return np.fft.irfft(spectra, length)[:, : time.samples].astype(np.float32)


def reflected(source_x, source_z, seabed, dip=0.0):
    """The images of a source and its ghost in the plane z = seabed + x·tan(dip)."""
    normal = np.array([-np.sin(dip), np.cos(dip)])
    images = []
    for sign in (1, -1):
        point = np.array([source_x, sign * source_z])
        images.append(
            (*(point + 2 * (seabed * normal[1] - point @ normal) * normal), sign * REFLECTION)
        )
    return images


def with_ghosts(sources):
    return [*sources, *((x, -z, -strength) for x, z, strength in sources)]


def record(source_x, x, source_z=6.0, z=9.0, seabed=200.0, dip=0.0, direct=True, **options):
    """A shot as recorded: the direct wave and the reflection, with all their ghosts."""
    sources = reflected(source_x, source_z, seabed, dip) + [(source_x, source_z, 1.0)] * direct
    traces = field(with_ghosts(sources), x, z, **options)
    return Shot(source_x, source_z, x, z + np.zeros(len(x)), traces)


def upgoing(source_x, x, source_z=6.0, seabed=200.0, dip=0.0, **options):
    return field(reflected(source_x, source_z, seabed, dip), x, 0.0, **options)


def own_share(shots, comm, time=TIME):
    return Shots(time, shots[block(len(shots), comm)])


def chain_of(shots, comm=MPI.COMM_SELF, monitor=SILENT, **keys):
    """The steps of `prepare` on a list of shots, with these keys of [prepare]."""
    request = Request(PrepareSettings(**{"water_velocity_m_s": 1500} | keys)).for_prepare(TIME)
    context = Context(comm, monitor)
    return chain_of_shots(own_share(shots, comm), {}, request, context, lambda _: Checkpoint())


def with_bubbles(traces, period=0.12):
    """As from an air gun: three ever weaker copies follow."""
    lag, result = round(period / TIME.interval), traces.copy()
    for order in (1, 2, 3):
        result[..., order * lag :] += 0.4**order * traces[..., : -order * lag]
    return result


def mirrors(orders, depth=150.0, guns=(0.0,)):
    """A level density step under a free surface has an exact series of mirror sources.

    Order 0 is the direct wave, and 1 the primary. The `guns` lie at these x, 6 m deep.
    """
    images = [(2 * depth * n + 6, (-REFLECTION) ** n) for n in orders]
    images += [(2 * depth * n - 6, -((-REFLECTION) ** n)) for n in orders if n]
    return [(x, below, size / len(guns)) for below, size in images for x in guns]


def bounces(orders, offsets, depth=150.0, z=10.0, guns=(0.0,), **options):
    """Their traces from an air gun, with the cable's ghost."""
    return with_bubbles(field(with_ghosts(mirrors(orders, depth, guns)), offsets, z, **options))


def true_wavelet(bubbles=True):
    """q(t) of `bounces`: the signature, with a ghost that leaves straight down."""
    hz = np.fft.rfftfreq(4 * TIME.samples, TIME.interval)
    ricker = hz**2 * np.exp(-((hz / PEAK_HZ) ** 2) - 2j * np.pi * hz * FIRED_S)
    samples = np.fft.irfft(ricker * 6 * np.sinc(2 * hz * 6 / 1500))[: TIME.samples]
    return Wavelet(TIME.times, with_bubbles(samples) if bubbles else samples)


def repeated(gather, offsets, count, z=10.0, step=22.5, comm=MPI.COMM_SELF):
    """A line of equal shots."""
    depths = z + np.zeros(len(offsets))
    shots = [Shot(x, 6.0, x + offsets, depths, gather.copy()) for x in step * np.arange(count)]
    return own_share(shots, comm)


def over_a_slope(orders, source_x, offsets, seabed, dip):
    """`bounces` over the plane z = seabed + x·tan(dip), from mirror images of the gun."""
    normal = np.array([-np.sin(dip), np.cos(dip)])
    sources = [(source_x, 6.0, 1.0)] if 0 in orders else []
    for sign in (1, -1):
        point, strength = np.array([source_x, 6.0 * sign]), sign
        for order in range(1, max(orders) + 1):
            point = point + 2 * (seabed * normal[1] - point @ normal) * normal
            if order in orders:
                sources.append((*point, strength * REFLECTION))
            point, strength = point * (1, -1), -strength * REFLECTION
    return with_bubbles(field(with_ghosts(sources), source_x + offsets, 10.0))
