"""The geometry of a line, and its traces.

A shot's traces lie in "slots": the receivers within the cable's reach of it. All shots' slots form
a band about the diagonal of the (shot, receiver) matrix, in the sense of a banded matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

from mpiseis.common import Array, Block, Finding, Store, WithFindings, brief
from mpiseis.parallel import allgather_rows
from mpiseis.survey.grids import Sea, TimeAxis
from mpiseis.survey.wavelet import Signature

# Receivers beyond the cable's end that a band holds too. A far trace's multiples bounce within a
# Fresnel zone of it, which must not be cut off. Four unaliased stations span a dominant wavelength.
FRINGE = 4
MAX_SLOTS = 10**8  # of a band: every rank holds a few masks of it, each of 100 MB at this size


def nearest_station(stations: Array, x: Array) -> Array:
    """For each position x, the index of the nearest of some increasing `stations`."""
    return np.searchsorted((stations[1:] + stations[:-1]) / 2, x)


class _KeptAsBand:
    """A field that stores a mask as a band of any width, and returns it as (shot, receiver)."""

    def __set__(self, geometry: "Geometry", mask: Array) -> None:
        vars(geometry)["_mask"] = np.asarray(mask, bool)

    def __get__(self, geometry: "Geometry | None", _: type) -> Array:
        if geometry is None:
            raise AttributeError("It has no default.")
        return geometry.band(geometry.shape[1])


@dataclass(frozen=True, eq=False)
class Geometry:
    """The positions of a line's shots and receivers. Every rank holds all of it.

    Attributes
    ----------
    source_x, receiver_x
        (shot,) and (receiver,), increasing, in metres along the line.
    recorded
        (shot, receiver): whether each pair has a trace. It may be given as (shot, slot) too. Only
        the band within the cable's reach need be held, so on a long line `band` is far smaller.
    """

    source_x: Array
    receiver_x: Array
    recorded: _KeptAsBand = _KeptAsBand()
    _mask: Array = field(init=False, repr=False)

    def __repr__(self) -> str:
        return f"Geometry({self.shape[0]} shots × {self.shape[1]} receivers, {self.count} traces)"

    @classmethod
    def fixed_spread(cls, stations: Array) -> "Geometry":
        """A shot at every station, recorded at every station."""
        return cls(stations, stations, np.ones((len(stations), len(stations)), bool))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.source_x), len(self.receiver_x)

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x, as (shot, receiver)."""
        return self.receiver_x - self.source_x[:, None]

    @cached_property
    def spacing(self) -> float:
        """The typical distance Δx between neighbouring receivers."""
        return float(np.median(np.diff(self.receiver_x)))

    @cached_property
    def widths(self) -> Array:
        """The length of line that each receiver represents, not counting large gaps."""
        gaps = np.pad(np.minimum(np.diff(self.receiver_x), 3 * self.spacing), 1, mode="edge")
        return (gaps[1:] + gaps[:-1]) / 2

    @cached_property
    def count(self) -> int:
        """The number of recorded traces."""
        return int(np.count_nonzero(self._mask))

    @property
    def complete(self) -> bool:
        return self.count == self.shape[0] * self.shape[1]

    @cached_property
    def nearest(self) -> Array:
        """The number of the receiver nearest to each shot."""
        return nearest_station(self.receiver_x, self.source_x)

    @cached_property
    def live(self) -> Array:
        """For each shot, whether it has any trace."""
        return np.asarray(self._mask.any(axis=1))

    @cached_property
    def reach(self) -> int:
        """The longest recorded offset, in stations: the cable's length."""
        mask = self._mask
        own = self.nearest - self._stored_spread.first
        before = own - mask.argmax(axis=1)
        after = mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1) - own
        return int(np.maximum(before, after)[self.live].max(initial=1))

    @property
    def coverage(self) -> float:
        """The recorded share of the pairs within reach. Offsets beyond the cable do not count."""
        first = np.maximum(self.nearest - self.reach, 0)
        stop = np.minimum(self.nearest + self.reach + 1, self.shape[1])
        return self.count / int((stop - first).sum())

    def spread(self, width: int | None = None) -> "Spread":
        """The band of this many receivers around each shot; by default the reach and a fringe."""
        return Spread.around(self.nearest, width or 2 * (self.reach + FRINGE) + 1, self.shape[1])

    @cached_property
    def _stored_spread(self) -> "Spread":
        return self.spread(self._mask.shape[1])

    def band(self, width: int | None = None) -> Array:
        """Which (shot, slot) pairs of the `spread` of this width have a trace."""
        return self._stored_spread.relaid(self._mask, self.spread(width))

    def by_offset(self, reach: int) -> Array:
        """Which offsets have a trace, as (shot, k + `reach`) for an offset of k stations."""
        return self._stored_spread.relaid(self._mask, Spread(self.nearest - reach, 2 * reach + 1))

    def of_shot(self, shot: int, receivers: slice) -> Array:
        """The row of `recorded` for one shot, at a run of receivers."""
        return self._stored_spread.moved(self._mask[shot], shot, receivers)

    def of_shots(self, shots: Array, receivers: slice) -> Array:
        """The rows of `recorded` for some shots, at a run of receivers."""
        own = Spread(self._stored_spread.first[shots], self._mask.shape[1])
        run = Spread(np.full(len(shots), receivers.start), receivers.stop - receivers.start)
        return own.relaid(self._mask[shots], run)

    def recording(self, band: Array) -> "Geometry":
        """The same stations, with traces in just these (shot, slot) pairs."""
        return Geometry(self.source_x, self.receiver_x, band)

    def gap(self, spread: "Spread") -> Array:
        """The unrecorded pairs within the reach and its fringe, as (shot, slot)."""
        within = np.abs(spread.receivers - self.nearest[:, None]) <= self.reach + FRINGE
        return within & ~self.band(spread.width)


@dataclass(frozen=True, eq=False)
class Spread:
    """A band of (shot, receiver) pairs: each shot's `width` slots are the receivers from `first`.

    Near the line's ends the slots stop following the shot, so that every slot is a real receiver.
    On a fixed spread they never move, and the band is the whole cube.
    """

    first: Array
    width: int

    @classmethod
    def around(cls, centres: Array, width: int, receivers: int) -> "Spread":
        """Centre each shot's slots on a receiver, within a line of so many `receivers`."""
        width = min(width, receivers)
        return cls(np.clip(centres - width // 2, 0, receivers - width), width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.first), self.width

    @property
    def receivers(self) -> Array:
        """The receiver's number in each (shot, slot)."""
        return self.first[:, None] + np.arange(self.width)

    def of_shot(self, shot: int) -> slice:
        """The receivers in one shot's slots."""
        return slice(int(self.first[shot]), int(self.first[shot]) + self.width)

    def relaid(self, mask: Array, onto: "Spread") -> Array:
        """A (shot, slot) mask on another spread of the same shots. It is false in new slots."""
        shifts = onto.first - self.first
        if onto.width == self.width and not shifts.any():
            return mask
        before = max(-shifts.min(initial=0), 0)
        after = max(shifts.max(initial=0) + onto.width - self.width, 0)
        windows = sliding_window_view(np.pad(mask, [(0, 0), (before, after)]), onto.width, axis=1)
        return windows[np.arange(len(mask)), shifts + before]

    def transposed(self, mask: Array) -> Array:
        """A mask with shots and receivers exchanged, where those stand on the same stations."""
        result = np.zeros_like(mask)
        for slot, column in enumerate(mask.T):
            shots = np.flatnonzero(column)
            receivers = self.first[shots] + slot
            result[receivers, shots - self.first[receivers]] = True
        return result

    def moved(self, gather: Array, shot: int, receivers: slice) -> Array:
        """One shot's (slot, ...) values on a run of receivers, with zeros outside its slots."""
        result = np.zeros((receivers.stop - receivers.start, *gather.shape[1:]), gather.dtype)
        shift = int(self.first[shot]) - receivers.start
        low, high = np.clip([shift, shift + self.width], 0, len(result))
        result[low:high] = gather[low - shift : high - shift]
        return result


class Limits(NamedTuple):
    """How a prepared line differs from the recorded one. Zero stands for no limit.

    It is low-cut at `lowest_hz`, and its channels were `channel_spacing_m` apart. The offsets under
    `filled_m` were reconstructed, and `fill_trusted` says whether they may be used as data.
    """

    lowest_hz: float = 0.0
    channel_spacing_m: float = 0.0
    filled_m: float = 0.0
    fill_trusted: bool = False


@dataclass(frozen=True, eq=False)
class Line(WithFindings):
    """One rank's share of a line whose shots have their receivers on common stations.

    Attributes
    ----------
    geometry, time
        Those of the whole line.
    shots
        This rank's block of the shots: `parallel.block(number of shots, comm)`.
    traces
        (own shot, slot, time) in float32. A shot's slots are a run of receivers around it, given by
        `spread`; a (shot, receiver, time) cube is the widest case. Unrecorded traces are zero.
    store
        Allocates the large arrays that are derived from the traces.
    signature
        What the near-trace fit found about the source.
    water_velocity
        In m/s, from the near-trace fit or the headers, if either gives it.
    noise_share
        The share of noise in the amplitude of its quietest windows. If the traces are zero ahead of
        their first arrivals, those windows hold late reflections.
    sea
        The seabed, if the near-trace fit found it.
    limits
        The low cut and the reconstructed near offsets that `prepare` has left it with.
    findings, warnings
        The findings that led to this result, and the texts of the warnings among them.
    """

    geometry: Geometry
    time: TimeAxis
    shots: slice
    traces: Block
    store: Store = field(default_factory=Store, repr=False)
    signature: Signature = field(default_factory=Signature)
    water_velocity: float | None = None
    noise_share: float = 1.0
    sea: Sea | None = None
    limits: Limits = Limits()
    findings: tuple[Finding, ...] = ()

    __repr__ = brief

    @cached_property
    def spread(self) -> Spread:
        return self.geometry.spread(self.traces.shape[1])

    @cached_property
    def recorded(self) -> Array:
        """Which of all shots' slots hold a trace."""
        return self.geometry.band(self.spread.width)

    @property
    def offsets(self) -> Array:
        """Receiver x minus source x, for all shots' slots."""
        return self.geometry.receiver_x[self.spread.receivers] - self.geometry.source_x[:, None]

    def unaliased_hz(self, velocity: float) -> float:
        """Above this, the channels or the stations alias the steepest waves in water."""
        return velocity / (2 * max(self.geometry.spacing, self.limits.channel_spacing_m))

    def gathers(self) -> Iterator[tuple[int, Array]]:
        """Each of this rank's shots: its number in the line, and its (slot, time) traces."""
        return enumerate(self.store.rows(self.traces), self.shots.start)

    def relaid(self, values: Array, width: int | None = None) -> Array:
        """Move this rank's (shot, slot, ...) values of any width onto a spread of this `width`.

        The default is the line's own. Values that already have that width are not copied.
        """
        old, new = (self.geometry.spread(w) for w in (values.shape[1], width or self.spread.width))
        if old.width == new.width:
            return values
        result = self.store.zeros((len(values), new.width, *values.shape[2:]), values.dtype, True)
        for shot, gather in enumerate(self.store.rows(values), self.shots.start):
            result[shot - self.shots.start] = old.moved(gather, shot, new.of_shot(shot))
        return result

    def cube(self, values: Array | None = None) -> Array:
        """The traces, or other values on the same slots, as (own shots, all receivers, time)."""
        return self.relaid(self.traces if values is None else values, self.geometry.shape[1])

    def whole(self, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Array:
        """All ranks' traces as (shot, slot, time), on every rank."""
        return allgather_rows(self.traces, comm)

    def only(self, kept: Array) -> "Line":
        """A copy in which only the `kept` (shot, slot) pairs count as recorded."""
        if not (self.recorded & ~kept).any():
            return self
        traces = self.store.zeros(self.traces.shape, spill_first=True)
        self.store.mapped(np.multiply, self.traces, kept[self.shots, :, None], out=traces)
        return replace(self, geometry=self.geometry.recording(self.recorded & kept), traces=traces)

    def without_fill(self) -> "Line":
        """A copy without the near offsets that `prepare` has reconstructed."""
        line = self.only(np.abs(self.offsets) >= self.limits.filled_m)
        return replace(line, limits=self.limits._replace(filled_m=0.0))

    def banded(self, width: int | None = None) -> "Line":
        """The line on a spread of this width; by default the narrowest that holds its traces."""
        return replace(self, traces=self.relaid(self.traces, self.geometry.spread(width).width))
