"""One rank's wave-equation machinery: meshes for each window, and factors kept within a budget."""

from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.parallel.partition import Team
from mpiseis.parallel.stretches import inside, spanning
from mpiseis.signal.sinc import TRANSFER_RADIUS, Transfer
from mpiseis.survey import Medium
from mpiseis.wave.born import Points, Wave, Workspace
from mpiseis.wave.mesh import Mesh, mesh_grid
from mpiseis.wave.solver import Solver, factor_bytes
from mpiseis.wave.strips import strip_columns

MESH_BYTES = 40  # a node: the medium in double precision, the points' weights and the transfer
MESH_SHARE = 0.1  # of the room for factors and fields: what meshes may take besides


class System(NamedTuple):
    """One Helmholtz matrix: a window's number, a frequency's index in the band, and its team."""

    window: int
    frequency: int
    team: Team


def damped_frequencies(setup: ImagingSetup) -> Array:
    """All the band's frequencies, in Hz, with a negative imaginary part."""
    duration = setup.time.duration
    return setup.frequencies(duration) - 1j * setup.weighting.damping / (2 * np.pi * duration)


def mesh_shapes(setup: ImagingSetup) -> Array:
    """(nz, nx) of each frequency's Helmholtz system in one window, which its costs follow."""
    model, hz = setup.windows[0].grid(setup.medium.grid), damped_frequencies(setup).real
    return np.array([mesh_grid(model, setup.levels.spacing(f)).shape for f in hz])


@dataclass(frozen=True, eq=False)
class Level:
    """A window's mesh with its shots and receivers placed on it, and the transfer of images to it.

    For a member of a team, all but the `mesh` are for its strip, of which `shape` is the size.
    """

    mesh: Mesh
    shape: tuple[int, int]
    shots: Points
    areal: Points
    receivers: Points
    columns: slice
    taper: Array
    transfer: Transfer

    def onto_mesh(self, images: Array, held: slice) -> Array:
        """Of images on the `held` columns, which include its own."""
        return self.transfer.forward(images[..., inside(self.columns, held)] * self.taper)

    def add_adjoint(self, on_mesh: Array, images: Array, held: slice) -> None:
        images[..., inside(self.columns, held)] += self.transfer.adjoint(on_mesh) * self.taper


class Engine:
    """Wave operators, by window and by index in the band.

    All members of a team must call `hold` and `wave` together.

    A draw's factors and background fields may take `room` bytes. Of what they leave, up to `spare`
    keeps the factors of earlier draws.
    """

    def __init__(self, setup: ImagingSetup, room: float, spare: float = 0.0) -> None:
        self._setup, self._room, self._spare = setup, room, spare
        self.hz = damped_frequencies(setup)
        self.shapes = mesh_shapes(setup)
        self.nodes = self.shapes.prod(axis=1)
        self.solver, self.work = Solver(setup.levels.settings), Workspace()
        self._bytes = factor_bytes(self.nodes, setup.levels.settings)
        # Meshes take a few bytes for every hundred of factors, and are cheap to make again.
        kept = max(int(MESH_SHARE * min(room, 1e15) / (MESH_BYTES * self.nodes.mean())), 1)
        self._media: dict[int, Medium] = {}  # of the windows that this rank has worked in
        self._level = lru_cache(kept)(partial(_level, setup, self._media))
        self._strip = lru_cache(1)(partial(_strip, setup))
        self._waves: OrderedDict[System, Wave] = OrderedDict()
        self.solves = 0  # of the wave equation, on this rank

    def enter(self, windows: set[int]) -> None:
        """Fetch the medium of those windows that are new to this rank. All ranks call this."""
        setup, new = self._setup, windows - self._media.keys()
        columns = {number: setup.windows[number].columns(setup.medium.grid) for number in new}
        part = setup.medium.within(span := spanning([*columns.values()]))
        for number, own in columns.items():
            grid = setup.medium.grid.within(own)  # to the last digit, whatever else was fetched
            self._media[number] = replace(part.within(inside(own, span)), grid=grid)

    def whole_level(self, window: int, frequency: int) -> Level:
        return self._level(window, self._setup.levels.spacing(self.hz[frequency].real))

    def level(self, system: System) -> Level:
        """This rank's part of a system's mesh."""
        level = self.whole_level(system.window, system.frequency)
        return level if system.team.size == 1 else self._strip(level, system.team)

    def hold(self, systems: list[System], columns: list[int]) -> int:
        """Factorize and keep as many of a draw's first systems as fit, and say how many.

        Each has background fields of this many columns. Older factors make room, oldest first.
        A team's is dropped by the first draw without it, so its members agree on what they have.
        """
        frequencies = [system.frequency for system in systems]
        factors, fields = self._bytes[frequencies], 8.0 * self.nodes[frequencies] * columns
        count, passing = held_within(factors + fields, self._room)
        left = self._room - fields[:count].sum() - passing
        limit = min(factors[:count].sum() + self._spare, left)
        needed = dict.fromkeys(systems[:count])
        for system in needed.keys() & self._waves.keys():
            self._waves.move_to_end(system)
        for old in [system for system in self._waves if system not in needed]:
            taken = sum(self._bytes[s.frequency] for s in needed.keys() | self._waves.keys())
            if taken > limit or old.team.size > 1:
                del self._waves[old]
        for system in needed:
            self._waves[system] = self.wave(system)
        return count

    def anticipate(self, systems: list[System]) -> None:
        """Factorize a later draw's systems now, if they are sure to be kept until then."""
        size = sum(self._bytes[system.frequency] for system in systems)
        if size <= min(self._spare, self._room / 2) and all(s.team.size == 1 for s in systems):
            self.hold(systems, [0] * len(systems))

    def wave(self, system: System) -> Wave:
        """The factorized operator: the one that is held, or else a new one."""
        if system in self._waves:
            return self._waves[system]
        omega = 2 * np.pi * self.hz[system.frequency]
        return Wave(self.level(system).mesh, omega, self.solver, system.team)


def held_within(sizes: Array, room: float) -> tuple[int, float]:
    """How many of these tasks fit, and the bytes left free for the others to pass through."""
    if sizes.sum() <= room or len(sizes) == 1:
        return len(sizes), 0.0
    passing = float(sizes.max(initial=0))
    return int(np.searchsorted(np.cumsum(sizes), room - passing, "right")), passing


def _level(setup: ImagingSetup, media: dict[int, Medium], number: int, spacing: float) -> Level:
    window, geometry = setup.windows[number], setup.geometry
    mesh = Mesh.covering(medium := media[number], spacing)
    if (loss := setup.loss(medium)) is not None:
        mesh = mesh.absorbing(loss, medium.grid, setup.spectrum.dominant_hz)
    areal = Points.dipoles(mesh, geometry.receiver_x[window.reached])
    return Level(
        mesh,
        mesh.grid.shape,
        Points.dipoles(mesh, geometry.source_x[window.shots]),
        areal,
        Points(mesh.down(0.0), areal.across),
        window.columns(setup.grid),
        window.taper(setup.grid),
        setup.levels.transfer(window.grid(setup.grid), mesh.grid),
    )


def _strip(setup: ImagingSetup, level: Level, team: Team) -> Level:
    own = strip_columns(level.mesh.grid.nx, team)
    strip, image = level.mesh.grid.within(own), setup.grid.within(level.columns)
    reach = TRANSFER_RADIUS * max(strip.dx, image.dx)
    first, last = image.x.searchsorted([strip.x[0] - reach, strip.x[-1] + reach]).tolist()
    near = slice(max(min(first, image.nx - 2), 0), max(last, 2))
    return Level(
        level.mesh,
        strip.shape,
        level.shots.within(own),
        level.areal.within(own),
        level.receivers.within(own),
        slice(level.columns.start + near.start, level.columns.start + near.stop),
        level.taper[near],
        setup.levels.transfer(image.within(near), strip),
    )
