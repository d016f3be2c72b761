"""Sections at their full resolution, which `viewer.js` lets a reader zoom, pan and compare."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from mpiseis.common import Array
from mpiseis.parallel import Comm, Share, block
from mpiseis.parallel.stretches import NOWHERE
from mpiseis.report.axes import Axis
from mpiseis.report.page import render
from mpiseis.report.pictures import (
    MOST_GAIN,
    MOST_PIXELS,
    ColourScale,
    grey_picture,
    usual_amplitude,
)

LAYER_BYTES = 1_000_000  # so that six layers and the figures stay under 15 MB


@dataclass(frozen=True, eq=False)
class Viewer:
    """Sections that a reader can zoom, pan and compare.

    Attributes
    ----------
    title, caption
        One without a title has no heading.
    layers, across, down
        What makes the (down, across) sections, by name; and their axes.
    wipe, side_by_side
        Layers are shown side by side, or else one at a time. A slider may then wipe between the
        first and whichever is chosen.
    most_gain, scale_of
        All layers have the gain of the first, or of this other section.
    link
        Viewers with the same one share their zoom and gain.
    most_bytes
        Of a layer's picture.
    split
        Whether each rank has its own block of the columns. It must then be `joined` to be drawn.
    axes
        Of those layers that have their own.
    colours
        For layers that are not amplitudes, and so have no gain.
    curve
        (point, 2): a line that is drawn over each layer, in the axes' values.
    """

    title: str
    caption: str
    layers: Callable[[], Mapping[str, Array]]
    across: Axis
    down: Axis
    wipe: bool = False
    most_gain: float = MOST_GAIN
    side_by_side: bool = False
    link: str = ""
    scale_of: Array | None = None
    most_bytes: float = LAYER_BYTES
    split: bool = False
    axes: Mapping[str, tuple[Axis, Axis]] = field(default_factory=dict)
    colours: ColourScale | None = None
    curve: Array | None = None

    def joined(self, drawer: int, comm: Comm) -> Self:
        """On the rank that will draw it, with no more columns than its picture can use."""
        whole = partial(self._drawn_columns, drawer=drawer, comm=comm)
        layers = {name: whole(section) for name, section in self.layers().items()}
        basis = None if self.scale_of is None else whole(self.scale_of)
        across = self.across._replace(values=self.across.values[:: self._every])
        return replace(self, layers=layers.copy, across=across, scale_of=basis, split=False)

    @property
    def _every(self) -> int:
        return max(len(self.across.values) // MOST_PIXELS[0], 1)

    def _drawn_columns(self, section: Array, drawer: int, comm: Comm) -> Array:
        """Of a section that is split, on the rank that will draw it."""
        count, every = len(self.across.values), self._every
        own = block(count, comm)
        kept = slice(-(-own.start // every), -(-own.stop // every))
        wanted = slice(0, -(-count // every)) if comm.rank == drawer else NOWHERE
        return Share(section[:, -own.start % every :: every], kept).on(wanted, comm)

    def pictures(self) -> dict[str, str]:
        """The URL of each layer."""
        layers = self.layers()
        if self.across.values[0] > self.across.values[-1]:  # as are stacks whose CDPs count down
            layers = {name: values[:, ::-1] for name, values in layers.items()}
        if self.colours:
            return {name: self.colours.picture(values) for name, values in layers.items()}
        basis = next(iter(layers.values())) if self.scale_of is None else self.scale_of
        usual = usual_amplitude(basis, self.most_gain)
        return {name: grey_picture(each, usual, self.most_bytes) for name, each in layers.items()}

    def html(self) -> str:
        return render("viewer", viewer=self, pictures=self.pictures())
