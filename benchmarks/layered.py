"""Towed-streamer lines of any size over flat layers, by the reflectivity method.

They are for timing. Every shot is the same gather, from a point source over absorbing rock.
"""

from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import segyio
from scipy.special import j0

from benchmarks.running import OUT, Run

WATER, GUNS_M, CABLE_M, SHOT_STEP_M, Q = 1500.0, 6.0, 10.0, 25.0, 100.0
GRID_M, MARGIN_M = 6.25, 400.0


@dataclass(frozen=True)
class Layered:
    shots: int = 200
    channels: int = 128
    group_m: float = 12.5
    near_m: float = 100.0
    samples: int = 300
    interval: float = 0.008
    top_hz: float = 45.0
    water_m: float = 200.0
    depth_m: float = 1400.0

    @property
    def offsets(self) -> np.ndarray:
        return self.near_m + self.group_m * np.arange(self.channels)

    def folder(self) -> Path:
        """With recorded.sgy and background.npy, which are made only if they are not there yet."""
        folder = OUT / "-".join(["own", *(f"{value:g}" for value in astuple(self))])
        if not (folder / "background.npy").exists():
            folder.mkdir(parents=True, exist_ok=True)
            recorded, multiples = self._gathers()
            self._write(folder / "recorded.sgy", recorded)
            np.save(folder / "multiples.npy", multiples)
            np.save(folder / "background.npy", self._background())
        return folder

    def removed_db(self, done: Run) -> float:
        """The true multiples over the error in the middle shot's, with times weighted up as t."""
        true, first = np.load(self.folder() / "multiples.npy"), self.shots // 2 * self.channels
        with segyio.open(done.folder / "multiples.sgy", ignore_geometry=True) as file:
            wrong = file.trace.raw[first : first + self.channels] - true
        gain = np.arange(self.samples)
        return float(20 * np.log10(np.linalg.norm(true * gain) / np.linalg.norm(wrong * gain)))

    def _beds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tops, velocities and densities, from the water down."""
        rng = np.random.default_rng(1)
        burial = np.append(0, np.cumsum(rng.uniform(30, 100, int(self.depth_m / 30))))
        burial = burial[burial < self.depth_m - self.water_m]
        velocity = 1800 + 0.7 * burial + rng.normal(0, 80, len(burial)) * (burial > 0)
        density = 0.29 * velocity**0.25 + rng.normal(0, 0.05, len(burial))
        tops = np.append(0, self.water_m + burial)
        return tops, np.append(WATER, velocity), np.append(1, density)

    def _background(self) -> np.ndarray:
        z, width = np.arange(0, self.depth_m, GRID_M), self._source_x(self.shots) + MARGIN_M
        column = np.where(z < self.water_m, WATER, 1800 + 0.7 * (z - self.water_m))
        return np.tile(column[:, None].astype("f4"), int(width / GRID_M))

    def _source_x(self, shot: int) -> float:
        return MARGIN_M + self.offsets[-1] + SHOT_STEP_M * shot

    def _gathers(self) -> np.ndarray:
        """All that the cable records, and the surface multiples in that."""
        (tops, velocity, density), offsets = self._beds(), self.offsets
        length, duration = 2 * self.samples, self.samples * self.interval
        hz = np.fft.rfftfreq(length, self.interval)
        omegas = 2 * np.pi * hz[hz < 1.2 * self.top_hz] - 3j / duration
        step = np.pi / (offsets[-1] + velocity.max() * duration)
        k = np.arange(step / 2, omegas[-1].real / WATER + 8 / self.water_m, step)
        sums = j0(np.outer(k, offsets)) * (k * step / (2 * np.pi))[:, None]
        paths = np.hypot(offsets, CABLE_M + np.array([[-GUNS_M], [GUNS_M]]))
        spectra = np.zeros((2, len(offsets), len(hz)), complex)
        for number, omega in enumerate(omegas):
            loss = np.where(tops > 0, 1 - np.log(1j * omega / 150) / (np.pi * Q), 1)
            kz = -1j * np.sqrt(k**2 - (omega * loss / velocity)[:, None] ** 2)
            admittance, echo = kz / density[:, None], np.zeros(len(k))
            for bed in range(len(tops) - 1, 0, -1):
                r = (admittance[bed - 1] - admittance[bed]) / admittance[bed - 1 : bed + 1].sum(0)
                crossing = np.exp(-2j * kz[bed - 1] * (tops[bed] - tops[bed - 1]))
                echo = crossing * (r + echo) / (1 + r * echo)
            ghosts = 2j * np.sin(kz[0] * GUNS_M) * np.sin(kz[0] * CABLE_M) / kz[0]
            field = ghosts * echo / (1 + echo)
            spectra[..., number] = np.array([field, -echo * field]) @ sums
            direct, ghost = np.exp(-1j * omega * paths / WATER) / (4 * np.pi * paths)
            spectra[0, :, number] += direct - ghost
            spectra[..., number] *= self._signature(omega)
        growth = np.exp(3 * np.arange(self.samples) / self.samples)
        return (np.fft.irfft(spectra, length)[..., : self.samples] * growth).astype("f4")

    def _signature(self, omega: complex) -> complex:
        """A pulse and its bubbles, through a low cut and a smooth high cut."""
        bubbles = 1 / (1 - 0.4 * np.exp(-0.12j * omega - (0.005 * omega) ** 2))
        high_cut = np.exp(-4 * (omega / (2 * np.pi * self.top_hz)) ** 4)
        return 1e5 * bubbles * high_cut * np.exp(-0.08j * omega) * (omega / (omega - 25j)) ** 2

    def _write(self, path: Path, gather: np.ndarray) -> None:
        spec, field = segyio.spec(), segyio.TraceField
        spec.format, spec.tracecount = 5, self.shots * self.channels
        spec.samples = 1000 * self.interval * np.arange(self.samples)
        with segyio.create(path, spec) as file:
            for number, (shot, channel) in enumerate(np.ndindex(self.shots, self.channels)):
                file.trace[number] = gather[channel]
                file.header[number] = {
                    field.FieldRecord: shot + 1,
                    field.TraceNumber: channel + 1,
                    field.SourceGroupScalar: -100,
                    field.SourceX: round(100 * self._source_x(shot)),
                    field.GroupX: round(100 * (self._source_x(shot) - self.offsets[channel])),
                    field.SourceDepth: round(GUNS_M),
                    field.ReceiverGroupElevation: -round(CABLE_M),
                    field.TRACE_SAMPLE_COUNT: self.samples,
                    field.TRACE_SAMPLE_INTERVAL: round(1e6 * self.interval),
                }


VIKING_SIZE = Layered(1001, 120, 25, 262, 1500, 0.004, 70, 360, 4000)
