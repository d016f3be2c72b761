"""A gather of near traces as a sum of plane waves (Bouchon, 1981), with all orders of multiples.

With R the earth's reflection as seen from the sea surface, a unit signature at the depth zs makes
the upgoing pressure sin(kz·zs)/kz · R/(1 + R) there, and 2i·sin(kz·z) times that at the depth z.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.fft
from mpi4py import MPI
from scipy.special import j0

from mpiseis.common import Array
from mpiseis.kernels import delay, root
from mpiseis.parallel import Comm, allgather_rows
from mpiseis.parallel.partition import weighted_blocks
from mpiseis.signal import ramp
from mpiseis.source.earth import PRIOR_MEANS, Earth, layer_reflectivity, reflection
from mpiseis.source.gathers import Cable
from mpiseis.source.source import Acquisition
from mpiseis.survey import TimeAxis

PADDING, DAMPING = 1.25, 4.0  # of the window, and over its padded length: 2% wraps around
SIDEWAYS = 1.2  # times the water's velocity: no strong wave ranges faster along the seabed
EVANESCENT = 3.0  # over the water's depth: waves that die away faster do not reach the seabed
FRESNEL_ZONES = 3.0  # beyond the furthest trace's ray, to which waves are summed in deep water
DIPPING_ORDERS = 6  # of multiples that get a path of their own; later ones share the last's
STEP = 0.02  # of finite differences, in the unknowns' units: rounding makes smaller ones noisy


class Waves:
    """The plane waves that traces out to an offset need, on the axis `time` from the shot on.

    They are listed in `omega` and `k`, which leave out what cannot matter at each frequency.
    Summing over discrete wavenumbers repeats the source along the line. Their `step` puts the
    copies too far off to arrive in time, and complex `frequencies` damp what would wrap around.

    Each rank of a `team` lists the waves of its own run of the frequencies.
    """

    def __init__(
        self,
        time: TimeAxis,
        offset: float,
        depth: float,
        velocity: float,
        team: Comm = MPI.COMM_SELF,
    ) -> None:
        self.time, self.team = time, team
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
        own = weighted_blocks(last.tolist(), team.size)[team.rank]
        self._listed = rows, columns = np.nonzero(self.wavenumbers < last[own, None])
        self.ranges = list(pairwise(rows.searchsorted(np.arange(len(last[own]) + 1)).tolist()))
        rows = own.start + rows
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
        """(own frequency, wavenumber, ...) from (wave, ...), with zeros for the waves left out."""
        grid = np.zeros((len(self.ranges), len(self.wavenumbers), *values.shape[1:]), "c8")
        grid[self._listed] = values
        return grid

    def traces(self, spectra: Array) -> Array:
        """(time, ...) from (frequency, ...)."""
        damped = scipy.fft.irfft(spectra, self.length, axis=0)[: self.time.samples]
        return damped * self.undamping.reshape(-1, *[1] * (spectra.ndim - 1))

    def reverberations(self, earth: Earth, velocity: float, seabed: Array) -> Array:
        """R/(1 + R), from the reflection at the `seabed`.

        Over a dip θ, the n-th arrival in a midpoint gather has travelled as over a flat seabed
        that is sin(nθ)/(n·sin θ) times as deep, to an offset cos(nθ) times as far (Levin and Shah,
        1977).
        """
        kz, path = self.vertical(velocity), np.float32(earth.seabed_s * velocity)
        flat = seabed * delay(kz * path)
        if not earth.dip:
            return flat / (1 + flat)
        result, term = np.zeros_like(flat), np.full_like(flat, -1)
        for n in range(1, int(np.clip(np.pi / 4 / abs(earth.dip), 1, DIPPING_ORDERS)) + 1):
            tilted = root(kz**2 - (self.k * np.float32(np.tan(n * earth.dip))) ** 2)
            term *= -seabed
            length = path * np.float32(np.sin(n * earth.dip) / np.sin(earth.dip))
            last = term * delay(tilted * length)
            result += last
        return result - last * flat / (1 + flat)


class Model:
    """The spectra, as (frequency, trace), that a unit signature makes on a cable.

    Without ghosts the signature is the wavelet q itself, and the traces are the upgoing field.
    """

    def __init__(self, waves: Waves, cable: Cable, acquisition: Acquisition) -> None:
        self.waves, self.acquisition, self._cable = waves, acquisition, cable
        self._kz = kz = waves.vertical(acquisition.velocity)
        self._source = waves.taper * acquisition.arrays(waves.k)
        receivers = waves.lateral(cable.offsets + acquisition.lead_m, acquisition.point_source)
        if acquisition.ghosted:
            self._source = self._source * _sine(kz * np.float32(cable.source_depth)) / kz
            depths = (cable.depths if np.ptp(cable.depths) else cable.depths[:1]).astype("f4")
            ghosts = waves.gridded(2j * _sine(np.outer(kz, depths)))
            receivers = np.multiply(ghosts.transpose(0, 2, 1), receivers, order="C")
        shape = len(waves.ranges), len(cable.offsets), len(waves.wavenumbers)
        self._receivers = np.broadcast_to(np.asarray(receivers, "c8"), shape)
        positions = cable.offsets, cable.source_depth, cable.depths
        self._direct = acquisition.direct(waves.frequencies, *positions).astype("c8")

    def of(self, acquisition: Acquisition) -> "Model":
        same = acquisition == self.acquisition
        return self if same else Model(self.waves, self._cable, acquisition)

    def reflections(self, earth: Earth, seabeds: Array) -> Array:
        """(frequency, trace, seabed): with the earth shifted to seabeds at several times."""
        below = layer_reflectivity(earth, self.waves.omega, self.waves.k)
        moved = (replace(earth, seabed_s=float(seabed)) for seabed in seabeds)
        return self._recorded(np.array([self._upgoing(each, below) for each in moved]))

    def response(self, earth: Earth, below: Array | None = None) -> Array:
        """The direct wave and all reflections. `below` is the `layer_reflectivity`, if known."""
        if below is None:
            below = layer_reflectivity(earth, self.waves.omega, self.waves.k)
        return self._direct + self._recorded(self._upgoing(earth, below)[None])[..., 0]

    def derivatives(self, earth: Earth, below: Array, by_layers: Array) -> Array:
        """(frequency, trace, unknown): by the seabed's time in layers, then by the earth's own.

        The `layer_derivatives` enter by the chain rule. The seabed's are central differences.
        """

        def by(unknowns: Array, seabed_s: float = 0.0) -> Array:
            ahead = earth.perturbed(STEP * unknowns, STEP * seabed_s)
            behind = earth.perturbed(-STEP * unknowns, -STEP * seabed_s)
            return (self._upgoing(ahead, below) - self._upgoing(behind, below)) / (2 * STEP)

        step = np.complex64(STEP)
        difference = self._upgoing(earth, below + step) - self._upgoing(earth, below - step)
        rows = np.empty((1 + len(by_layers), len(below)), "c8")
        rows[0] = by(np.zeros(1), earth.layer_s)
        np.multiply(by_layers, difference / (2 * step), out=rows[1:])
        for row, change in enumerate(np.eye(len(PRIOR_MEANS) - 1, len(earth.unknowns)), 1):
            rows[row] += by(change)
        return self._recorded(rows)

    def _upgoing(self, earth: Earth, below: Array) -> Array:
        seabed = reflection(earth, self.waves.omega, self.waves.k, self._kz, below)
        return self._source * self.waves.reverberations(earth, self.acquisition.velocity, seabed)

    def _recorded(self, upgoing: Array) -> Array:
        """(frequency, trace, column) from (column, wave): the sum over wavenumbers."""
        result = np.empty((*self._receivers.shape[:2], len(upgoing)), "c8")
        for n, (first, end) in enumerate(self.waves.ranges):
            np.matmul(self._receivers[n, :, : end - first], upgoing[:, first:end].T, out=result[n])
        return allgather_rows(result, self.waves.team)


def _sine(phase: Array) -> Array:
    return (delay(-phase) - delay(phase)) * np.complex64(-0.5j)
