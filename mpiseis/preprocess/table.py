"""Which channels and shots of a line are faulty, from the symptoms of all its traces."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, percentile_filter

from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.faults import LEVEL_NEIGHBOURS, Symptoms
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot, Shots

FEWEST_SHOTS = 4  # in which a channel must be seen, for its faults to be told from the earth's
OFF_CHANNEL = np.log(1.35)  # from its neighbours; sound hydrophones differ by a few per cent
SILENT = np.log(10)  # below its neighbours: a channel that weak has lost its hydrophones
OFF_SHOT = np.log(1.12)  # from those around it; the earth changes a gather's amplitude more slowly
SHOTS_AROUND = 9
OPPOSED = -0.3  # the correlation of neighbours below which one is reversed
LOST = 1.6  # usual intervals between two shots, from which some are missing


@dataclass(frozen=True, eq=False)
class Table:
    """The whole line's `Symptoms` as (shot, channel), with each shot's label and x."""

    channels: Array
    labels: Array
    source_x: Array
    offsets: Array
    noisy: Array
    level: Array
    excess: Array
    likeness: Array

    @classmethod
    def of(cls, shots: Shots, examine: bool, comm: Comm) -> "Table":
        """Unless told to `examine` the traces, it finds nothing wrong."""
        facts, rows = [], []
        for shot in shots:
            values = np.full((5, len(shot.traces)), np.nan, "f4")
            values[0] = shot.offsets
            if examine and len(shot.traces):
                found = Symptoms.of(shot, shots.time)
                values[1:] = found.noisy, found.level, found.excess, found.likeness
            facts.append((shot.label, shot.source_x))
            rows.append((shot.channels, values))
        facts, rows = allgather(facts, comm), allgather(rows, comm)
        channels = np.unique(np.concatenate([numbers for numbers, _ in rows]))
        table = np.full((5, len(rows), len(channels)), np.nan, "f4")
        for row, (numbers, values) in enumerate(rows):
            table[:, row, channels.searchsorted(numbers)] = values
        labels, source_x = map(np.array, zip(*facts, strict=True))
        return cls(channels, labels, source_x, table[0], table[1] == 1, *table[2:])

    @property
    def present(self) -> Array:
        return np.isfinite(self.offsets)

    def columns(self, shot: Shot) -> Array:
        return self.channels.searchsorted(shot.channels)

    def bad_channels(self) -> Array:
        """Those that are noisy in most shots."""
        return self.noisy.sum(axis=0) > np.maximum(self.present.sum(axis=0) / 2, FEWEST_SHOTS - 1)

    def silent_channels(self) -> Array:
        """Those that hold nothing but their own faint noise, be they at an end or side by side."""
        levels = _medians(self.level)
        known, silent = np.flatnonzero(np.isfinite(levels)), np.zeros(len(levels), bool)
        if len(known):
            around = percentile_filter(levels[known], 60, 2 * LEVEL_NEIGHBOURS + 1, mode="mirror")
            silent[known] = levels[known] < around - SILENT
        return silent

    def gains(self) -> Array:
        """The factor that brings each channel into line with its neighbours."""
        excess, likeness = _medians(self.excess), _medians(self.likeness)
        gains = np.where(np.abs(excess) > OFF_CHANNEL, np.exp(-excess), 1.0)
        # Polarity turns wherever a trace opposes the one before it, and most channels are right.
        order = np.argsort(_medians(self.offsets + self.source_x[:, None] * self._fixed, 1))
        order = order[np.isfinite(excess[order])]
        turns, unknown = likeness[order] < OPPOSED, ~(np.abs(likeness[order]) > -OPPOSED)
        # A lone reversed channel beside a hole turns once in sight, and back again unseen.
        lone = turns & ~np.roll(turns, 1) & ~np.roll(turns, -1)
        after = np.roll(lone, 1) & unknown
        turns |= after | (np.roll(lone & ~np.roll(after, -1), -1) & unknown)
        signs = np.cumprod(np.where(turns, -1, 1))
        gains[order] *= signs if signs.sum() >= 0 else -signs
        return gains

    @property
    def _fixed(self) -> bool:
        """Whether channels stay in their places as the shot moves, rather than at their offsets."""
        places = self.offsets + self.source_x[:, None]
        moves = (np.nansum(np.abs(np.diff(values, axis=0))) for values in (places, self.offsets))
        return bool(np.less(*moves))

    def strengths(self) -> Array:
        """Each shot's amplitude over that of the shots around it, or 1 where that is near 1."""
        steps = np.zeros(len(self.labels))
        known = np.flatnonzero(np.isfinite(self.level).any(axis=1))
        if len(known) < SHOTS_AROUND:
            return np.exp(steps)
        levels = np.cumsum([0, *(self._step(*pair) for pair in pairwise(known))])
        excess = levels - median_filter(levels, SHOTS_AROUND, mode="nearest")
        off = np.abs(excess) > OFF_SHOT
        if off.mean() > 0.1:  # all are uneven, and then a mean is the better trend
            excess = levels - gaussian_filter1d(levels - excess * off, SHOTS_AROUND / 2)
            off[:] = True
        steps[known] = excess * off
        return np.exp(steps)

    def _step(self, first: int, second: int) -> float:
        """The change in level from one shot to another, at the same offsets."""
        (x, before), (places, after) = (
            (self.offsets[shot, known], self.level[shot, known])
            for shot in (first, second)
            for known in [np.isfinite(self.level[shot])]
        )
        order = np.argsort(x)
        changes = after - np.interp(places, x[order], before[order], np.nan, np.nan)
        return float(np.nan_to_num(_medians(changes[:, None], 1)[0]))

    def dead_channels(self) -> Array:
        """Those that the numbering leads one to expect, but that no shot has."""
        expected = np.arange(self.channels[0], self.channels[-1])
        sparse = len(expected) >= 2 * len(self.channels)
        return expected[:0] if sparse else np.setdiff1d(expected, self.channels)

    def lost_shots(self) -> int:
        """How many the positions of the others lead one to expect."""
        gaps = np.diff(self.source_x[self.present.any(axis=1)])
        ratios = gaps / np.median(gaps) if len(gaps) else gaps
        return int((ratios.round() - 1)[ratios > LOST].sum())


def _medians(values: Array, fewest: int = FEWEST_SHOTS) -> Array:
    """Of each column's numbers; NaN where there are too few."""
    enough, medians = np.isfinite(values).sum(axis=0) >= fewest, np.full(values.shape[1], np.nan)
    medians[enough] = np.nanmedian(values[:, enough], axis=0)
    return medians
