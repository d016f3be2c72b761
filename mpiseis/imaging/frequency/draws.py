"""Random draws of frequencies and source experiments."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array

SLACK = 0.25  # of a cable's length: what is not worth rounding a count for
GOLDEN, SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # steps round a circle that fill it most evenly


@dataclass(frozen=True, eq=False)
class Draw:
    """Indices of frequencies (the papers' Ω), and their encodings (Σ) in some windows, by number.

    An encoding is (frequency, window's shot, experiment). `edges` cut the band into the parts that
    frequencies are drawn from. In a simultaneous draw, the first experiment of the window `single`
    is one shot all the same.
    """

    frequencies: Array
    edges: Array
    encodings: dict[int, Array]
    simultaneous: bool
    single: int | None = None

    @property
    def experiments(self) -> dict[int, int]:
        return {window: encoding.shape[2] for window, encoding in self.encodings.items()}


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws depend on the seed and their number alone, never on the ranks."""

    live: Array  # for each shot, whether it has any trace
    windows: tuple[range, ...]  # the shots of each
    band: int  # frequencies to choose from
    frequencies: int
    sources: int  # in each window
    simultaneous: bool
    seed: int = 0
    redraw: str = "both"
    even: bool = False

    @classmethod
    def choose(
        cls, scene: ImagingSetup, band: int, settings: ImageSettings, filled: bool, monitor: Monitor
    ) -> "Sampler":
        """Simultaneous sources mix missing traces in as zeros, so gaps call for single shots.

        A shot lights only what lies under its cable, so a draw grows with the line.
        """
        geometry, aperture = scene.geometry, scene.aperture
        single = settings.shot_strengths or not geometry.complete
        simultaneous = settings.encoding == "gaussian" or (
            settings.encoding == "auto" and not single
        )
        missing = f"{1 - geometry.coverage:.1%} of the traces are missing"
        if geometry.coverage == 1:
            missing = "The spread moves with the shot"
        if not geometry.complete and not simultaneous:
            source = (
                "EPSI's estimate of them joins the areal source"
                if filled
                else "the areal source lacks them"
            )
            monitor.note(
                f"{missing}, so draws take subsets of shots and fit recorded traces only"
                + (f"; {source}." if geometry.coverage < 1 else ".")
            )
        elif not geometry.complete:
            mixed = (
                "EPSI's estimate of unrecorded traces" if filled else "unrecorded traces as zeros"
            )
            monitor.warn(
                f"{missing}, and simultaneous sources mix in {mixed}. "
                'Prefer image.encoding = "auto".'
            )
        cables = (scene.windows[0].width - 2 * aperture.metres) / aperture.cable
        sizes = settings.frequencies, settings.sources * max(int(cables + SLACK), 1)
        shots = tuple(window.shots for window in scene.windows)
        made = cls(geometry.live, shots, band, *sizes, simultaneous, settings.seed, settings.redraw)
        return replace(made, even=settings.even_draws)

    @property
    def experiments(self) -> dict[int, int]:
        """In each window."""
        return {w: min(self.sources, int(self.live[s].sum())) for w, s in enumerate(self.windows)}

    @property
    def edges(self) -> Array:
        return _edges(self.band, min(self.frequencies, self.band))

    @property
    def tasks(self) -> int:
        """The Helmholtz systems of a draw."""
        return len(self.windows) * min(self.frequencies, self.band)

    def window_of(self, shot: int) -> int:
        return next(number for number, shots in enumerate(self.windows) if shot in shots)

    def frequencies_of(self, number: int) -> Array:
        """One from each equal part of the band, so that no draw leaves a wide hole."""
        if self.even:
            return self._spread(self.edges, "frequencies", number * GOLDEN)
        return self._generator("frequencies", number).integers(self.edges[:-1], self.edges[1:])

    def sweeps(self) -> list[Array]:
        """Every frequency once, in groups that are spread and sized like draws."""
        first, ends = self.edges[:-1], self.edges[1:]
        return [(first + k)[first + k < ends] for k in range((ends - first).max())]

    def draw(self, number: int, frequencies: Array | None = None) -> Draw:
        """Each frequency has its own encoding, so that their crosstalk averages out."""
        frequencies = self.frequencies_of(number) if frequencies is None else frequencies
        rng, encodings = self._generator("sources", number), {}
        for window, count in self.experiments.items():
            shots = np.flatnonzero(self.live[self.windows[window]])
            shape = len(frequencies), len(self.windows[window]), count
            if self.simultaneous:
                encodings[window] = rng.standard_normal(shape, "f4")
                continue
            encodings[window], parts = np.zeros(shape, "f4"), _edges(len(shots), count)
            for place, matrix in enumerate(encodings[window]):
                if self.even:
                    chosen = self._spread(parts, "sources", number * SILVER, place * GOLDEN)
                else:
                    chosen = rng.integers(parts[:-1], parts[1:])
                matrix[shots[chosen], range(count)] = 1
        return Draw(frequencies, self.edges, encodings, self.simultaneous)

    def of_shots(self, frequencies: Array, shots: Array) -> Draw:
        """Not at random: these shots at these frequencies."""
        encodings = {}
        for window in sorted(set(map(self.window_of, shots.tolist()))):
            own = np.array(self.windows[window])
            encoding = own[:, None] == shots[np.isin(shots, own)]
            encodings[window] = np.repeat(encoding[None].astype("f4"), len(frequencies), 0)
        return Draw(frequencies, self.edges, encodings, False)

    def with_shot(self, draw: Draw, shot: int) -> Draw:
        """A draw with one chosen shot in place of the first experiment of its window."""
        window = self.window_of(shot)
        encoding = draw.encodings[window].copy()
        encoding[:, :, 0] = np.array(self.windows[window]) == shot
        return replace(draw, encodings=draw.encodings | {window: encoding}, single=window)

    def _spread(self, edges: Array, what: str, turns: float, more: float = 0.0) -> Array:
        """One from each part, so many `turns` round it from a random start."""
        turns = more + turns * (self.redraw in ("both", what))
        shares = (self._generator(what, 0).random(len(edges) - 1) + turns) % 1
        return edges[:-1] + (shares * np.diff(edges)).astype(int)

    def _generator(self, what: str, number: int) -> np.random.Generator:
        fresh = self.redraw in ("both", what)
        return np.random.default_rng([self.seed, what == "sources", number * fresh])


def _edges(count: int, parts: int) -> Array:
    return np.arange(parts + 1) * count // parts
